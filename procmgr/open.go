package procmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
)

// lingering is how long one lock of a process that has died may outlast another,
// as the kernel closes its files one by one.
const lingering = 2 * time.Second

// Open joins the directory's region, or makes it and starts the parts. It can be
// called once. It waits for other processes that are opening, closing or
// rebuilding, even stopped ones. A region can be open 512 times at once.
func (r *Region) Open() error {
	r.lifecycle.Lock()
	defer r.lifecycle.Unlock()
	if r.used {
		return fmt.Errorf("%w: a Region is opened only once, and not after Close", errs.ErrInvalid)
	}
	r.used = true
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

// awaitAdmission locks the directory, and returns the plan of the region that
// is in use, or nil if this opener is the first. A refusal that may be due to a
// lingering lock stands only once it has lasted.
func (r *Region) awaitAdmission(addr address) (theirs *plan, err error) {
	for deadline := time.Now().Add(r.linger); ; time.Sleep(time.Millisecond) {
		others, err := r.locks.othersAlive()
		if err != nil {
			return nil, err
		}
		if others {
			theirs, err = r.openTheirs(addr)
		} else {
			err = r.claimDirectory()
		}
		if err == nil || (others && locksEndTogether) || time.Now().After(deadline) {
			return theirs, err
		}
	}
}

// claimDirectory makes sure that the first opener really is alone.
func (r *Region) claimDirectory() error {
	alone, err := r.locks.dir.TryExclusive()
	if alone {
		alone, err = r.locks.dir.TryShared()
	}
	if alone || err != nil {
		return err
	}
	return fmt.Errorf("libtp: %s is in use by a process that cannot share it: one that opened it privately "+
		"or without the right to write, or whose %s has been deleted", r.path, lockName)
}

// openTheirs opens the file of the region that others are using.
func (r *Region) openTheirs(addr address) (*plan, error) {
	path := r.pathOf(addr)
	refuse := func(why error) error {
		return fmt.Errorf("libtp: cannot join the processes that have %s open, until all of them have closed it: "+
			"their region %s: %w", r.path, path, why)
	}
	if ok, err := r.locks.dir.TryShared(); !ok {
		return nil, errors.Join(refuse(errors.New("the directory is locked")), err)
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, refuse(err)
	}
	p, err := readPlan(f)
	switch {
	case err != nil:
	case p == nil || p.instance != addr.instance:
		err = errors.New("it has been overwritten or replaced")
	default:
		err = p.fits(r.parts)
	}
	if err != nil {
		return nil, errors.Join(refuse(err), f.Close())
	}
	r.file = vfs.OSFile{File: f}
	return p, nil
}

// checkLockFile refuses an opener whose lock file was deleted before it had the
// directory locked. Another, with a new file, may have found itself alone: the
// users that this one saw may have died, and flock changes its mode in two steps.
func (r *Region) checkLockFile() error {
	if named, err := stillNamed(r.locks.file); named || err != nil {
		return err
	}
	return fmt.Errorf("libtp: %s was deleted while it was being opened", r.locks.file.Name())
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
	return fmt.Errorf("%w: %s is already open %d times", errs.ErrTooLarge, r.path, maxProcesses)
}
