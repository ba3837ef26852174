// Package seeds gives random tests their seeds, and the flag -seed that repeats one.
package seeds

import (
	"flag"
	"math/rand/v2"
	"testing"
)

var fixed = flag.Uint64("seed", 0, "seed of the random tests; 0 picks one")

// Pick returns a seed for a test, and logs it.
func Pick(t testing.TB) uint64 {
	t.Helper()
	seed := *fixed
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("-seed %d", seed)
	return seed
}

// Rand returns a generator with a seed from Pick.
func Rand(t testing.TB) *rand.Rand {
	t.Helper()
	return rand.New(rand.NewPCG(Pick(t), 0))
}
