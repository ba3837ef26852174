package procmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
)

// Open joins the directory's region, or makes it and starts the parts. It can be
// called once. It waits for other processes that are opening, closing or
// rebuilding, even stopped ones. A region can be open 512 times at once.
func (r *Region) Open() error {
	r.lifecycle.Lock()
	defer r.lifecycle.Unlock()
	if r.used.Swap(true) {
		return fmt.Errorf("%w: a Region is opened only once, and not after Close", errs.ErrInvalid)
	}
	if err := r.attach(); err != nil {
		return errors.Join(err, r.detach())
	}
	r.watch.start(r)
	r.open.Store(true)
	r.workers.Go(r.keepRepairing)
	if err := r.awaitRebuild(r.closing); err != nil {
		// Nothing to reap or stop, and no reason to try the rebuild once more.
		r.quiesce()
		r.watch.stop(r)
		r.self.serial.Store(0)
		return errors.Join(err, r.detach())
	}
	if !r.frozen {
		for _, t := range r.tasks {
			r.workers.Go(t.run)
		}
	}
	return nil
}

func (r *Region) attach() (err error) {
	if err := checkParts(r.parts); err != nil {
		return err
	}
	if r.path, err = filepath.Abs(r.path); err != nil {
		return err
	}
	if r.dir, err = vfs.OpenDir(r.path); err != nil {
		return err
	}
	if err := r.refuseNetwork(); err != nil {
		return err
	}
	dirLock, err := vfs.OpenDirLock(r.path)
	if err != nil {
		return err
	}
	r.locks = &locks{dir: dirLock}
	if r.opts.Frozen {
		r.frozen = true
		return r.attachAlone()
	}
	if !r.opts.Private {
		r.locks.file, err = vfs.CreateOSFile(r.dir.Join(lockName), r.dir.Perm)
	} else if r.opts.ReadOnly {
		const writable = 2 // W_OK
		err = syscall.Access(r.path, writable)
	}
	r.frozen = r.opts.ReadOnly && (errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission))
	switch {
	case err != nil && !r.frozen:
		return err
	case r.Volatile():
		return r.attachAlone()
	}
	return r.attachShared()
}

func (r *Region) refuseNetwork() error {
	kind, err := r.dir.FS.NetworkKind(r.path)
	if err != nil || kind == "" || r.opts.SingleHost {
		return err
	}
	return fmt.Errorf("%w: %s is on %s, a network file system, where a second host would corrupt it; "+
		"set SingleHost if only this host uses it", errs.ErrInvalid, r.path, kind)
}

// attachAlone makes a volatile region. Frozen ones may stand side by side, since
// none of them writes.
func (r *Region) attachAlone() error {
	try := r.locks.dir.TryExclusive
	if r.frozen {
		try = r.locks.dir.TryShared
	}
	locked, err := try()
	if err != nil {
		return err
	}
	used, err := inUse(r.dir)
	switch {
	case err != nil:
		return err
	case (used || !locked) && r.frozen:
		return fmt.Errorf("libtp: %s is in use, and joining its users takes the right to write to it", r.path)
	case used || !locked:
		return fmt.Errorf("libtp: %s is in use, and cannot be opened privately", r.path)
	}
	old := address{}
	if f, err := os.Open(r.dir.Join(lockName)); err == nil {
		old, err = readAddress(vfs.OSFile{File: f})
		if err = errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return r.found(old)
}

func (r *Region) attachShared() error {
	if err := r.locks.acquire(doorLock); err != nil {
		return err
	}
	failpoint.Hit(failpoint.OpenLocked)
	addr, err := readAddress(r.locks.file)
	if err != nil {
		return err
	}
	theirs, err := r.awaitAdmission(addr)
	if err == nil {
		err = r.checkLockFile()
	}
	switch {
	case err != nil:
	case theirs == nil:
		err = r.found(addr)
	default:
		if err = r.mapRegion(theirs); err == nil {
			err = r.claimSlot()
		}
	}
	if err != nil {
		return err
	}
	return r.locks.release(doorLock)
}
