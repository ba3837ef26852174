package bufmgr

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

const fileMagic seal.Magic = "libtpDAT"

// A file's header holds its id and the page size.
const fileHeaderSize = 8

// Name returns the file's name in the directory.
func (id FileID) Name() string { return fmt.Sprintf("data.%08x", uint32(id)) }

// files are the data files that this process has open.
type files struct {
	region   *procmgr.Region
	identity uint64
	trusting bool // headers are not checked

	mu       sync.RWMutex
	open     map[FileID]vfs.File
	removals uint64 // as of the last look for removed files
}

func (f *files) directory() (vfs.Dir, error) {
	dir, err := vfs.OpenDir(f.region.Dir())
	dir.ReadOnly = f.region.Frozen()
	return dir, err
}

func (f *files) path(id FileID) string { return filepath.Join(f.region.Dir(), id.Name()) }

func (f *files) get(id FileID) (vfs.File, error) {
	f.mu.RLock()
	file := f.open[id]
	f.mu.RUnlock()
	if file != nil {
		return file, nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if file := f.open[id]; file != nil {
		return file, nil
	}
	dir, err := f.directory()
	if err != nil {
		return nil, err
	}
	if file, err = dir.Open(id.Name()); err != nil {
		return nil, dir.Required(id.Name(), err)
	}
	if err := f.checkHeader(file, id); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if f.open == nil {
		f.open = map[FileID]vfs.File{}
	}
	f.open[id] = file
	return file, nil
}

func (f *files) checkHeader(file vfs.File, id FileID) error {
	if f.trusting {
		return nil
	}
	data := make([]byte, vfs.SectorSize)
	n, err := vfs.ReadSome(file, data, 0)
	if err != nil {
		return err
	}
	body, err := fileMagic.Unwrap(f.path(id), data[:n], f.identity, fileHeaderSize)
	if err != nil {
		return err
	}
	if found := FileID(le.Uint32(body)); found != id {
		return errs.Corrupt(f.path(id), "header", "this is the file "+found.Name())
	}
	if size := le.Uint32(body[4:]); size != PageSize {
		return errs.Corrupt(f.path(id), "header", fmt.Sprintf("its pages have %d bytes, and this program's have %d", size, PageSize))
	}
	return nil
}

func (f *files) read(id PageID, into *Page) error {
	file, err := f.get(id.File)
	if err != nil {
		return err
	}
	n, err := vfs.ReadSome(file, into[:], id.Page.offset())
	if err != nil {
		return fmt.Errorf("libtp: reading page %d: %w", id.Page, err)
	}
	if n < PageSize {
		return f.corrupt(id, "the file is cut short")
	}
	if flaw := into.flaw(f.identity, id); flaw != "" {
		return f.corrupt(id, flaw)
	}
	return nil
}

func (f *files) closeIf(unwanted func(FileID) bool) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for id, file := range f.open {
		if unwanted(id) {
			err = errors.Join(err, file.Close())
			delete(f.open, id)
		}
	}
	return err
}

func (f *files) closeAll() error { return f.closeIf(func(FileID) bool { return true }) }

// closeRemoved lets go of the files that other processes have removed, whose
// space the system cannot free until then. Only one goroutine calls it.
func (f *files) closeRemoved(removals uint64) error {
	if removals == f.removals {
		return nil
	}
	dir, err := f.directory()
	if err != nil {
		return err
	}
	f.removals = removals
	return f.closeIf(func(id FileID) bool {
		_, err := dir.FS.Perm(f.path(id))
		return errors.Is(dir.Required(id.Name(), err), ErrCorrupt)
	})
}

// Files lists the data files in the directory, in order. It needs no Call.
func (m *Cache) Files() ([]FileID, error) {
	dir, err := m.files.directory()
	if err != nil {
		return nil, err
	}
	names, err := dir.List()
	var ids []FileID
	for _, name := range names {
		if n, err := strconv.ParseUint(strings.TrimPrefix(name, "data."), 16, 32); err == nil && FileID(n).Name() == name {
			ids = append(ids, FileID(n))
		}
	}
	return ids, err
}

// CreateFile durably makes an empty file with room for the pages before limit. It
// replaces one that an earlier attempt has left, of which no page may be cached. A page cannot
// be read until it has been made with TryLatchBlank and Format.
func (m *Cache) CreateFile(_ *procmgr.Call, id FileID, limit PageNo) error {
	if id == 0 {
		return fmt.Errorf("%w: files are numbered from 1", errs.ErrInvalid)
	}
	dir, err := m.files.directory()
	if err != nil {
		return err
	}
	file, err := dir.Create(id.Name())
	if err != nil {
		return err
	}
	if err = file.Truncate(0); err == nil {
		err = file.Allocate(0, max(limit, 1).offset())
	}
	if err == nil {
		err = vfs.WriteSynced(file, fileMagic.Wrap(m.opts.Identity, le.AppendUint32(le.AppendUint32(nil, uint32(id)), PageSize)), 0)
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	return dir.Sync()
}

// Extend reserves disk space for the pages in [from, limit), which are not in use
// yet, so that writing them later does not find the disk full. That is not durable
// by itself: after a restart, extend the file again.
func (m *Cache) Extend(_ *procmgr.Call, id FileID, from, limit PageNo) error {
	if limit <= from {
		return nil
	}
	file, err := m.files.get(id)
	if err != nil {
		return err
	}
	return file.Allocate(from.offset(), (limit - from).offset())
}

// RemoveFile durably removes a file, if it exists, and forgets its pages. Nobody
// may be using it, and no redo may need it again.
func (m *Cache) RemoveFile(c *procmgr.Call, id FileID) error {
	for i, used := 0, m.usedFrames(); i < len(used); i++ {
		if f := &used[i]; tag(f.tag.Load()).id().File == id {
			f.latch.Lock(c)
			if tag(f.tag.Load()).id().File == id {
				m.unhash(c, f)
			}
			f.latch.Unlock(c)
		}
	}
	w := &m.state.writeBack
	w.latch.Lock(c)
	w.files = len(slices.DeleteFunc(w.unsynced[:w.files], func(other FileID) bool { return other == id }))
	w.latch.Unlock(c)

	dir, err := m.files.directory()
	if err != nil {
		return err
	}
	if err := errors.Join(m.files.closeIf(func(other FileID) bool { return other == id }), dir.Remove(id.Name())); err != nil {
		return err
	}
	m.kept.removals.Add(1)
	return dir.Sync()
}

// FileSize returns the limit of the pages that a file has room for.
func (m *Cache) FileSize(_ *procmgr.Call, id FileID) (PageNo, error) {
	file, err := m.files.get(id)
	if err != nil {
		return 0, err
	}
	size, err := file.Size()
	return PageNo(min(size/PageSize, math.MaxUint32)), err
}
