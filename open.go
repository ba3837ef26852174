package libtp

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/defaults"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// Open opens the environment in a directory. It creates one if the directory is empty
// or does not exist, joins the processes that have it open, and recovers it if the last
// of them did not close it. Nil options mean the defaults.
//
// Two Envs on one directory in one process behave like two processes.
func Open(dir string, opts *Options) (*Env, error) {
	var o Options
	if opts != nil {
		o = *opts
	}
	if err := o.check(); err != nil {
		return nil, err
	}
	if err := access.CheckMethods(o.methods()); err != nil {
		return nil, err
	}
	if dir == "" {
		return nil, fmt.Errorf("%w: the directory's name is empty", ErrInvalid)
	}
	dir, err := filepath.Abs(dir)
	if err == nil && o.LogDir != "" {
		o.LogDir, err = filepath.Abs(o.LogDir)
	}
	if err != nil {
		return nil, err
	}
	ctl, err := openControl(dir, &o)
	if err != nil {
		return nil, err
	}
	if o.LogDir = cmp.Or(o.LogDir, ctl.LogDir); o.LogDir == dir {
		o.LogDir = ""
	}
	if o.LogDir != ctl.LogDir {
		if err := followLog(dir, ctl, o); err != nil {
			return nil, fmt.Errorf("libtp: %s has had its log elsewhere than Options.LogDir says: %w", dir, err)
		}
	}
	e, err := open(dir, ctl, &o)
	if o.frozen = o.ReadOnly && errors.Is(err, syscall.ENOSPC); o.frozen {
		if e, frozenErr := open(dir, ctl, &o); frozenErr == nil {
			return e, nil
		}
	}
	return e, err
}

func open(dir string, ctl control.File, o *Options) (*Env, error) {
	e, err := assemble(dir, ctl, o)
	if err == nil {
		err = e.managers.Region.Open()
	}
	if err != nil {
		return nil, err
	}
	return e, nil
}

// followLog records that the user has moved the log, once it has proved to be there.
func followLog(dir string, ctl control.File, o Options) error {
	if err := control.CheckLogDir(cmp.Or(o.LogDir, dir)); err != nil {
		return err
	}
	if _, err := control.Read(o.LogDir); o.LogDir != "" && err == nil {
		return fmt.Errorf("%w: %s is itself an environment, and the log there is its own", ErrInvalid, o.LogDir)
	}
	o.Private = true // nobody may be using it in the old place
	e, err := open(dir, ctl, &o)
	if err != nil {
		return err
	}
	if !e.managers.Region.Frozen() {
		err = control.MoveLog(dir, ctl, o.LogDir)
	}
	return errors.Join(err, e.Close())
}

func openControl(dir string, o *Options) (control.File, error) {
	ctl, err := control.Read(dir)
	if errors.Is(err, fs.ErrNotExist) {
		if o.ReadOnly {
			if damage := control.CheckVacant(vfs.Dir{FS: vfs.For(dir), Path: dir}); errors.Is(damage, ErrCorrupt) || errors.Is(damage, control.ErrDraft) {
				return ctl, damage
			}
			return ctl, fmt.Errorf("%w: there is no environment in %s: %w", ErrNotFound, dir, fs.ErrNotExist)
		}
		want := control.File{Unprotected: o.Unprotected}
		if o.LogDir != dir {
			want.LogDir = o.LogDir
		}
		ctl, err = control.Create(dir, want, o.Mode)
	}
	switch {
	case err != nil:
		return ctl, err
	case ctl.Unprotected && !o.Unprotected && !o.ReadOnly:
		return ctl, fmt.Errorf("%w: %s is an unprotected environment, and Options.Unprotected is not set", ErrInvalid, dir)
	case !ctl.Unprotected && o.Unprotected:
		return ctl, fmt.Errorf("%w: %s is a protected environment, and Options.Unprotected is set", ErrInvalid, dir)
	}
	return ctl, nil
}

// assemble makes the managers, each after those that it uses.
func assemble(dir string, ctl control.File, o *Options) (_ *Env, err error) {
	var m access.Managers
	m.Region = procmgr.New(dir, procmgr.Options{
		RegionDir: o.RegionDir, Private: o.Private, ReadOnly: o.ReadOnly, Frozen: o.frozen,
		SingleHost: o.SingleHost, Logger: o.Logger,
	})
	cache := bufmgr.Options{Size: o.CacheSize, Identity: ctl.Identity, Check: access.CheckPage, IgnoreHeaders: o.salvaging || o.ignoreHeaders}
	if ctl.Unprotected {
		m.Cache = bufmgr.New(m.Region, cache)
	} else {
		volume := cmp.Or(o.CheckpointVolume, defaults.CheckpointVolume)
		guardLogDir(m.Region, ctl, o.LogDir)
		m.Log = logmgr.New(m.Region, logmgr.Options{
			Dir: o.LogDir, Identity: ctl.Identity, SegmentSize: o.LogSegmentSize,
			Spare: min(volume, 1<<40) * 2, GroupCommit: o.GroupCommit,
			MustExist: func() (bool, error) {
				files, err := m.Cache.Files()
				return len(files) > 0, err
			},
		})
		m.Locks = lockmgr.New(m.Region, lockmgr.Options{
			Timeout: cmp.Or(o.LockTimeout, defaultLockTimeout), DeadlockInterval: o.DeadlockInterval,
		})
		cache.Log = m.Log
		m.Cache = bufmgr.New(m.Region, cache)
		if m.Txns, err = txn.New(m.Region, m.Log, m.Locks, txn.Options{NoSync: o.NoSync}); err != nil {
			return nil, err
		}
		m.Recovery, err = recovery.New(m.Region, m.Log, m.Cache, m.Txns, recovery.Options{
			CheckpointVolume: volume, LogRetention: o.LogRetention,
		})
		if err != nil {
			return nil, err
		}
	}
	store, err := access.New(m, access.Options{
		Methods:  o.methods(),
		ReadOnly: o.ReadOnly, AcceptUnclean: o.AcceptUnclean, Salvaging: o.salvaging, Logger: o.Logger,
	})
	return &Env{m, store, o.Methods}, err
}

// guardLogDir has the first opener check, before the log is touched, that it belongs to
// this directory, and each rebuild remove the files that the dead left half made there.
func guardLogDir(r *procmgr.Region, ctl control.File, logDir string) {
	r.Register(procmgr.Part{
		Name:   "control",
		Layout: 1,
		Salvage: func(ended procmgr.Generation, _ []byte) error {
			switch {
			case logDir == "":
			case ended == 0:
				return control.ClaimLogDir(r.Dir(), logDir, ctl.Identity, r.Frozen())
			case !r.Frozen():
				vfs.Sweep(logDir)
			}
			return nil
		},
	})
}
