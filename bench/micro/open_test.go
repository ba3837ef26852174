package micro

import (
	"fmt"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// withEachCache runs a benchmark whose time should not depend on the size of the cache.
func withEachCache(b *testing.B, run func(b *testing.B, dir string, opts *libtp.Options, f *fixture)) {
	for _, mib := range []int64{64, 1024} {
		b.Run(fmt.Sprintf("cache=%dMiB", mib), func(b *testing.B) {
			dir, opts := b.TempDir(), &libtp.Options{CacheSize: mib << 20}
			run(b, dir, opts, load(b, dir, opts))
		})
	}
}

// BenchmarkOpenWriteClose is the life of a short program that is the only process.
func BenchmarkOpenWriteClose(b *testing.B) {
	withEachCache(b, func(b *testing.B, dir string, opts *libtp.Options, f *fixture) {
		check(b, f.env.Close())
		for b.Loop() {
			env, err := libtp.Open(dir, opts)
			check(b, err)
			f.table = envtest.Table(b, env, "rows", libtp.BTree())
			envtest.Update(b, env, f.put)
			check(b, env.Close())
		}
	})
}

// BenchmarkJoin opens and closes an environment that is in use. The other user is an Env in
// this process, which to libtp is another process.
func BenchmarkJoin(b *testing.B) {
	withEachCache(b, func(b *testing.B, dir string, opts *libtp.Options, _ *fixture) {
		for b.Loop() {
			env, err := libtp.Open(dir, opts)
			check(b, err)
			check(b, env.Close())
		}
	})
}
