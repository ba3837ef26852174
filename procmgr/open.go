package procmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
)

// lingering is how long a lock on the directory may outlast the locks on the
// lock file when their holder dies, as the kernel closes its files one by one.
const lingering = 2 * time.Second

// Open joins the directory's region, or makes it and starts the parts. It can be
// called once.
func (r *Region) Open() error {
	if r.used.Swap(true) {
		return fmt.Errorf("%w: a Region is opened only once", errs.ErrInvalid)
	}
	if err := r.attach(); err != nil {
		r.closeOnce.Do(func() { err = errors.Join(err, r.detach()) })
		return err
	}
	r.open.Store(true)
	r.workers.Go(r.keepRepairing)
	r.watch.start(r)
	if err := r.awaitRebuild(r.closing); err != nil {
		_ = r.Close() // it fails for the same reason
		return err
	}
	if !r.frozen {
		for _, t := range r.tasks {
			r.workers.Go(t.run)
		}
	}
	return nil
}

func (r *Region) attach() (err error) {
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
	others, err := r.locks.othersAlive()
	if err != nil {
		return err
	}
	if others {
		err = r.join(addr)
	} else if err = r.claimDirectory(); err == nil {
		err = r.found(addr)
	}
	if err != nil {
		return err
	}
	return r.locks.release(doorLock)
}

// claimDirectory makes sure that the first opener really is alone.
func (r *Region) claimDirectory() error {
	for deadline := time.Now().Add(lingering); ; time.Sleep(time.Millisecond) {
		alone, err := r.locks.dir.TryExclusive()
		if alone {
			alone, err = r.locks.dir.TryShared()
		}
		if alone || err != nil {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("libtp: %s is in use by a process that cannot share it: one that opened it privately "+
				"or without the right to write, or whose %s has been deleted", r.path, lockName)
		}
	}
}

func (r *Region) join(addr address) error {
	path := r.pathOf(addr)
	refuse := func(why error) error {
		return fmt.Errorf("libtp: cannot join the processes that have %s open, until all of them have closed it: "+
			"their region %s: %w", r.path, path, why)
	}
	if ok, err := r.locks.dir.TryShared(); !ok {
		return errors.Join(refuse(errors.New("the directory is locked")), err)
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return refuse(err)
	}
	r.file = vfs.OSFile{File: f}
	p, err := readPlan(f)
	if err != nil {
		return err
	}
	if p == nil || p.instance != addr.instance {
		return refuse(errors.New("it has been overwritten or replaced"))
	}
	if err := p.fits(r.parts); err != nil {
		return refuse(err)
	}
	if err := r.mapRegion(p); err != nil {
		return err
	}
	return r.claimSlot()
}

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
		err = errors.Join(err, removeFile(r.file.Name()))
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

// claimSlot takes a free slot and the lock that shows it is alive. The caller
// holds the door.
func (r *Region) claimSlot() error {
	for i := range r.control.slots {
		s, id := &r.control.slots[i], ProcessID(i+1)
		if s.serial.Load() != 0 {
			continue
		}
		if !r.Volatile() {
			if ok, err := r.locks.try(lifeLock(id)); err != nil {
				return err
			} else if !ok {
				continue
			}
		}
		for lane := range s.gate {
			s.gate[lane].calls.Store(0)
		}
		s.pid.Store(int64(os.Getpid()))
		r.control.highest.Store(max(r.control.highest.Load(), uint32(id)))
		s.serial.Store(r.control.serial.Add(1))
		r.id, r.self = id, s
		return nil
	}
	return fmt.Errorf("%w: %s is already open %d times", errs.ErrTooLarge, r.path, MaxProcesses)
}
