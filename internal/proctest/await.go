package proctest

import (
	"testing"
	"time"
)

// Await polls for what another process, or shared memory, announces in no other way. The limit
// only turns a hang into a failure that says what was awaited.
func Await(t testing.TB, what string, so func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !so(); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
