package libtp_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seal"
)

// An image is the bytes of a table's file.
type image []byte

func (f image) page(no access.PageNo) *access.Page {
	return (*access.Page)(f[int(no)*bufmgr.PageSize:])
}

func (f image) meta() *access.Page { return f.page(1) }
func (f image) root() *access.Page { return f.page(access.Root) }

// leaf returns a B-tree's leaf that is neither its first nor its last.
func (f image) leaf() *access.Page { return f.page(f.root().Child(1)) }

// directory returns the start of the root of a recno table.
func (f image) directory() []byte { return f.root().Data()[:] }

// reseal gives every page that has changed a good checksum.
func (f image) reseal(before image, identity uint64) {
	for no := range access.PageNo(len(f) / bufmgr.PageSize) {
		if p := f.page(no); *p != *before.page(no) {
			binary.LittleEndian.PutUint32(p[:], seal.Checksum(uint32(identity)^uint32(identity>>32), p[4:]))
		}
	}
}

func TestVerifyFindsDamageBehindGoodChecksums(t *testing.T) {
	t.Parallel()
	tree, fixed := libtp.BTree(), libtp.Recno(200)
	originals := map[access.Method]string{tree: t.TempDir(), fixed: t.TempDir()}
	for m, dir := range originals {
		env := envtest.Open(t, dir, nil)
		table := envtest.Table(t, env, "victim", m)
		envtest.Update(t, env, fill(table, 1, 400, noise[:200]))
		envtest.Update(t, env, func(tx *libtp.Tx) error { // for a free list
			for c := table.Cursor(tx); c.Prev() && numberIn(c.Key()) > 200; {
				must(t, c.Delete())
			}
			return nil
		})
		must(t, env.Close())
	}
	for _, c := range []struct {
		name   string
		method access.Method
		damage func(image)
		want   string
	}{
		{"a lost free list", tree, func(f image) { f.meta().SetLink(0) }, "neither in use nor free"},
		{"a leaf on the free list", tree, func(f image) { f.meta().SetLink(f.root().Child(1)) }, "two owners"},
		{"a free list in a circle", tree, func(f image) { f.page(f.meta().Link()).SetLink(f.meta().Link()) }, "two owners"},
		{"keys out of order", tree, func(f image) {
			slots := f.leaf().Data()
			first := [8]byte(slots[:])
			copy(slots[:8], slots[8:])
			copy(slots[8:], first[:])
		}, "out of order"},
		{"a key that its slot does not know", tree, func(f image) { f.leaf().Key(3)[7] ^= 0x80 }, "does not match its slot"},
		{"a link past a sibling", tree, func(f image) { f.leaf().SetLink(f.root().Child(3)) }, "left sibling"},
		{"a wrong high key", tree, func(f image) { f.leaf().Fence()[7]++ }, "high key"},
		{"a lost downlink", tree, func(f image) { f.root().Remove(1, 2) }, "high key"},
		{"a lost recno leaf", fixed, func(f image) { clear(f.directory()[4:8]) }, "neither in use nor free"},
		{"a recno leaf listed twice", fixed, func(f image) { copy(f.directory()[4:8], f.directory()) }, "its directory"},
		{"a recno leaf out of place", fixed, func(f image) { copy(f.directory()[:4], f.directory()[4:]) }, "its directory"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(originals[c.method])))
			ctl, err := control.Read(dir)
			must(t, err)
			path := filepath.Join(dir, bufmgr.FileID(2).Name())
			before, err := os.ReadFile(path)
			must(t, err)
			after := image(bytes.Clone(before))
			c.damage(after)
			after.reseal(before, ctl.Identity)
			must(t, os.WriteFile(path, after, 0o600))

			env, err := libtp.Open(dir, nil)
			must(t, err)
			defer func() { must(t, env.Close()) }()
			wantError(t, env.Verify(t.Context()), libtp.ErrCorrupt, `"victim"`, path, c.want)
		})
	}
}
