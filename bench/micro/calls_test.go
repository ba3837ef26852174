package micro

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

const (
	rows      = 100_000
	valueSize = 100
)

// A fixture is a B-tree of rows whose keys count from zero. It fits the default cache.
type fixture struct {
	env   *libtp.Env
	table *libtp.Table
	key   [8]byte
	value [valueSize]byte
	row   uint64
}

func load(b *testing.B, dir string, opts *libtp.Options) *fixture {
	f := &fixture{env: envtest.Open(b, dir, opts)}
	f.table = envtest.Table(b, f.env, "rows", libtp.BTree())
	envtest.Update(b, f.env, func(tx *libtp.Tx) error {
		for row := range uint64(rows) {
			if err := f.table.Put(tx, libtp.RecordKey(row), f.value[:]); err != nil {
				return err
			}
		}
		return nil
	})
	check(b, f.env.Checkpoint(b.Context()))
	b.ReportAllocs()
	return f
}

func loadNoSync(b *testing.B) *fixture { return load(b, b.TempDir(), &libtp.Options{NoSync: true}) }

func check(b *testing.B, err error) {
	if err != nil {
		b.Helper()
		b.Fatal(err)
	}
}

// nextKey strides through all rows, so that no two calls in a row meet the same leaf.
func (f *fixture) nextKey() []byte {
	f.row = (f.row + 61_803) % rows
	return binary.BigEndian.AppendUint64(f.key[:0], f.row)
}

func (f *fixture) get(tx *libtp.Tx) error {
	_, err := f.table.GetInto(tx, f.nextKey(), f.value[:])
	return err
}

// put changes eight bytes of a value, as an update of a balance does.
func (f *fixture) put(tx *libtp.Tx) error {
	binary.LittleEndian.PutUint64(f.value[:], binary.LittleEndian.Uint64(f.value[:])+0x0101010101010101)
	return f.table.Put(tx, f.nextKey(), f.value[:])
}

func BenchmarkGetInto(b *testing.B) {
	f := loadNoSync(b)
	tx := envtest.Begin(b, f.env, libtp.ReadOnly())
	for b.Loop() {
		check(b, f.get(tx))
	}
}

// BenchmarkGetIntoHot stays within a few leaves, so it shows the instructions of a read, and not
// its waits for memory.
func BenchmarkGetIntoHot(b *testing.B) {
	f := loadNoSync(b)
	tx := envtest.Begin(b, f.env, libtp.ReadOnly())
	for n := uint64(0); b.Loop(); n++ {
		_, err := f.table.GetInto(tx, binary.BigEndian.AppendUint64(f.key[:0], n*61%200), f.value[:])
		check(b, err)
	}
}

// BenchmarkPutInOrder adds keys at the end, a thousand to a transaction.
func BenchmarkPutInOrder(b *testing.B) {
	f := load(b, b.TempDir(), &libtp.Options{NoSync: true, CacheSize: 512 << 20})
	f.putInBatches(b, 1000, func(tx *libtp.Tx) error {
		f.row++
		return f.table.Put(tx, binary.BigEndian.AppendUint64(f.key[:0], rows+f.row), f.value[:])
	})
}

// BenchmarkPutInPlace commits after every hundred, so that each Put takes its own lock.
func BenchmarkPutInPlace(b *testing.B) {
	f := loadNoSync(b)
	f.putInBatches(b, 100, f.put)
}

func (f *fixture) putInBatches(b *testing.B, size int, put func(*libtp.Tx) error) {
	tx, err := f.env.Begin(b.Context())
	check(b, err)
	for n := 1; b.Loop(); n++ {
		check(b, put(tx))
		if n%size == 0 {
			check(b, tx.Commit())
			tx, err = f.env.Begin(b.Context())
			check(b, err)
		}
	}
	check(b, tx.Commit())
}

func BenchmarkCursorStep(b *testing.B) {
	f := loadNoSync(b)
	c := f.table.Cursor(envtest.Begin(b, f.env, libtp.ReadOnly()))
	for b.Loop() {
		if !c.Next() && !c.First() || len(c.Value()) != valueSize {
			b.Fatalf("the cursor is on no row: %v", c.Err())
		}
	}
}

// BenchmarkRange reads a few rows, as from an index, and all of them.
func BenchmarkRange(b *testing.B) {
	f := loadNoSync(b)
	tx := envtest.Begin(b, f.env, libtp.ReadOnly())
	for _, length := range []uint64{3, rows} {
		b.Run(fmt.Sprintf("rows=%d", length), func(b *testing.B) {
			var to [8]byte
			for n := uint64(0); b.Loop(); n++ {
				first, seen := n*61%200%(rows-length+1), uint64(0)
				for range f.table.Range(tx, binary.BigEndian.AppendUint64(f.key[:0], first), binary.BigEndian.AppendUint64(to[:0], first+length)) {
					seen++
				}
				if seen != length {
					b.Fatalf("%d rows of %d: %v", seen, length, tx.Err())
				}
			}
		})
	}
}

func BenchmarkViewOfOneGet(b *testing.B) {
	f := loadNoSync(b)
	ctx, get := b.Context(), f.get
	for b.Loop() {
		check(b, f.env.View(ctx, get))
	}
}

func BenchmarkUpdateOfOnePut(b *testing.B) {
	for _, name := range []string{"nosync", "durable"} {
		b.Run(name, func(b *testing.B) {
			f := load(b, b.TempDir(), &libtp.Options{NoSync: name == "nosync"})
			ctx, put := b.Context(), f.put
			for b.Loop() {
				check(b, f.env.Update(ctx, put))
			}
		})
	}
}
