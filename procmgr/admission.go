package procmgr

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
)

// lingering is how long one lock of a process that has died may outlast another,
// as the kernel closes its files one by one.
const lingering = 2 * time.Second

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
