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
		if err := removeFile(r.pathOf(old)); err != nil {
			return err
		}
		vfs.Sweep(r.path)
		if old.regionDir != "" {
			vfs.Sweep(old.regionDir)
		}
	}
	addr := address{instance: rand.Uint64(), home: old.home}
	raw, err := makePlan(r.parts, addr.instance)
	if err != nil {
		return err
	}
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

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// removeRegion removes the region's file, but not another that has taken its
// name since the directory was moved or deleted.
func (r *Region) removeRegion() error {
	if named, err := stillNamed(r.file); !named {
		return err
	}
	return removeFile(r.file.Name())
}

// stillNamed reports whether the path that f was opened by still leads to it.
func stillNamed(f vfs.OSFile) (bool, error) {
	opened, err := f.Stat()
	if err != nil {
		return false, err
	}
	named, err := os.Stat(f.Name())
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && os.SameFile(opened, named), err
}
