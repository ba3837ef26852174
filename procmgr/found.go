package procmgr

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
)

// found replaces whatever region was left at the old address by a new one, and
// starts its first generation.
func (r *Region) found(old address) error {
	if err := r.salvageLeftover(r.pathOf(old)); err != nil {
		return err
	}
	failpoint.Hit(failpoint.OpenSalvaged)
	if !r.frozen {
		if err := removeLeftover(r.pathOf(old)); err != nil {
			return err
		}
		vfs.Sweep(r.path)
		if old.regionDir != "" {
			vfs.Sweep(old.regionDir)
		}
	}
	addr := address{instance: rand.Uint64(), home: old.home}
	raw := makePlan(r.parts, addr.instance)
	var err error
	if !r.Volatile() {
		err = r.createFile(addr, raw)
	}
	if err == nil {
		err = r.mapRegion(parsePlan(raw))
	}
	if err == nil {
		err = r.claimSlot()
	}
	if err == nil {
		failpoint.Hit(failpoint.OpenMapped)
		err = r.startGeneration()
	}
	if err != nil && r.file.File != nil {
		err = errors.Join(err, r.removeRegion())
	}
	return err
}

// salvageLeftover runs the parts' Salvage over what an earlier region has left
// at path, which is usually nothing.
func (r *Region) salvageLeftover(path string) (err error) {
	var old *plan
	f, err := os.Open(path)
	if err == nil {
		defer func() { err = errors.Join(err, f.Close()) }()
		old, err = readPlan(f)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, part := range r.parts {
		if part.Salvage == nil {
			continue
		}
		var bulk []byte
		if old != nil && old.find(part.Name) != nil {
			e := old.find(part.Name).bulk
			bulk = make([]byte, e.size)
			if _, err := vfs.ReadSome(f, bulk, e.offset); err != nil {
				return err
			}
		}
		if err := part.salvage(0, bulk); err != nil {
			return err
		}
	}
	return nil
}

func (r *Region) createFile(addr address, rawPlan []byte) (err error) {
	if r.opts.RegionDir != "" {
		if addr.regionDir, err = filepath.Abs(r.opts.RegionDir); err != nil {
			return err
		}
	}
	// The address comes first, so that no file is ever left that nobody knows of.
	if err := addr.write(r.locks.file); err != nil {
		return err
	}
	// After a power cut, a file may be back that the old address did not name.
	if err := removeFile(r.pathOf(addr)); err != nil {
		return err
	}
	if r.file, err = vfs.CreateOSFile(r.pathOf(addr), r.dir.Perm); err != nil {
		return err
	}
	p := parsePlan(rawPlan)
	if err := r.file.Truncate(p.heapAt); err != nil {
		return err
	}
	if err := r.file.Allocate(0, p.bulkAt); err != nil {
		return err
	}
	_, err = r.file.WriteAt(rawPlan, 0)
	return err
}
