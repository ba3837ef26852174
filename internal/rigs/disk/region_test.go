package disk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/libtp/libtp/internal/simdisk"
)

// realFiles are the region and the lock file, by name, which are not on the simulated disk.
type realFiles map[string][]byte

func copyRealFiles(dir string) (realFiles, error) {
	entries, err := os.ReadDir(dir)
	files := realFiles{}
	for _, entry := range entries {
		if err == nil {
			files[entry.Name()], err = os.ReadFile(filepath.Join(dir, entry.Name()))
		}
	}
	return files, err
}

// regionFates are what the kernel's write-back of a mapped file may leave, given the
// file as it was at the power cut and some time before.
var regionFates = []struct {
	name  string
	leave func(r *rig, before, now []byte) []byte
}{
	{"is whole", func(_ *rig, _, now []byte) []byte { return now }},
	{"is stale", func(_ *rig, before, _ []byte) []byte { return before }},
	{"is stale in places", func(r *rig, before, now []byte) []byte { return r.interleave(now, before) }},
	{"has holes", func(r *rig, _, now []byte) []byte { return r.interleave(now, make([]byte, len(now))) }},
	{"is cut short", func(r *rig, _, now []byte) []byte { return now[:r.rng.IntN(len(now)+1)] }},
	{"is all zeroes", func(_ *rig, _, now []byte) []byte { return make([]byte, len(now)) }},
	{"is empty", func(*rig, []byte, []byte) []byte { return nil }},
}

// interleave takes some blocks from b. The first is mostly a's, or the rest is never read.
func (r *rig) interleave(a, b []byte) []byte {
	const block = 4096
	mixed := bytes.Clone(a)
	for at := 0; at < min(len(a), len(b)); at += block {
		if r.rng.IntN(8) == 0 {
			copy(mixed[at:], b[at:min(at+block, len(b))])
		}
	}
	return mixed
}

func TestRegionLeftByAPowerCutDoesNoHarm(t *testing.T) {
	t.Parallel()
	type remains struct {
		cut
		before, now realFiles
	}
	var found []remains
	r, disk := newRig(t, sharedRegion), simdisk.New()
	w := r.newWorkload()
	r.on(disk, "no failure", func() error {
		return w.whileOpen(func() error {
			before, err := copyRealFiles(r.dir())
			script := w.script()
			for part := range slices.Chunk(script, len(script)/len(regionFates)) {
				if err = errors.Join(err, w.run(part)); err != nil {
					break
				}
				var now realFiles
				now, err = copyRealFiles(r.dir())
				found = append(found, remains{w.cut(disk, r.rng.Uint64(), "between two steps"), before, now})
				before = now
			}
			return err
		})
	})
	r.rng.Shuffle(len(found), func(i, j int) { found[i], found[j] = found[j], found[i] })
	for i, left := range found {
		fate := regionFates[i%len(regionFates)]
		if len(left.now) != 2 {
			t.Fatalf("the real files are %q, and not a region and a lock file", sortedKeys(left.now))
		}
		for name, now := range left.now {
			if err := os.WriteFile(filepath.Join(r.dir(), name), fate.leave(r, left.before[name], now), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		left.story += ", with a region that " + fate.name
		r.checkAndGoOn(left.cut)
	}
}
