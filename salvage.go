package libtp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/vfs"
)

// A SalvagedTable is a table's Name, the Records that were saved, and the DamagedPages and
// LostValues that were not, as [access.SalvagedTable] describes them.
type SalvagedTable = access.SalvagedTable

// A SalvageReport says what Salvage has saved.
type SalvageReport struct {
	Tables []SalvagedTable
	// OpenError is why the environment could not be opened, or empty if it could.
	OpenError string
	// WithoutLog means that the log was unusable too. Recent commits may then be missing,
	// and parts of transactions may be there, committed or not.
	WithoutLog bool
}

// Salvage copies all that can be read from a damaged environment to a directory that is empty
// or does not exist. A damaged page costs its own records and no others. Indexes are left
// out, and Env.Index makes them again. Of the options, those that open from count.
//
// If the environment opens, which recovers it as any Open does, others may go on using it,
// though the writers of a damaged table may have to wait.
// If not, Salvage works on a scratch copy inside the new directory, and needs room for that.
func Salvage(ctx context.Context, from, to string, opts *Options) (report *SalvageReport, err error) {
	var o Options
	if opts != nil {
		o = *opts
	}
	if ctx == nil || from == "" {
		return nil, fmt.Errorf("%w: Salvage needs a context and a directory", ErrInvalid)
	}
	if from, err = filepath.Abs(from); err != nil {
		return nil, err
	}
	o.ReadOnly, o.ignoreHeaders, report = true, true, new(SalvageReport)
	source, err := Open(from, &o)
	if err == nil {
		defer func() { err = errors.Join(err, source.Close()) }()
	} else if errors.Is(err, ErrCorrupt) || errors.Is(err, ErrUnclean) || errors.Is(err, ErrReadOnly) || errors.Is(err, syscall.EIO) {
		report.OpenError = err.Error()
	} else {
		return nil, err
	}
	dir, err := vfs.OpenDir(from)
	if err != nil {
		return nil, err
	}
	fill := func(empty *Env) (err error) {
		if source == nil {
			return salvageCopy(ctx, dir, empty, o, report)
		}
		report.Tables, err = source.store.SalvageTo(ctx, empty.store)
		return err
	}
	err = build(to, dir.Perm, false, o.Methods, fill)
	for source != nil && IsRetryable(err) {
		err = build(to, dir.Perm, false, o.Methods, fill)
	}
	if err != nil {
		return nil, fmt.Errorf("libtp: salvaging %s: %w", from, err)
	}
	return report, nil
}

// salvageCopy recovers a scratch copy as far as its log allows or, failing that, reads
// another without the log.
func salvageCopy(ctx context.Context, from vfs.Dir, empty *Env, o Options, report *SalvageReport) (err error) {
	lock, err := vfs.OpenDirLock(from.Path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	if alone, err := lock.TryExclusive(); !alone {
		return errors.Join(fmt.Errorf("%w: it does not open, and cannot be copied until its users have closed it", ErrInvalid), err)
	}
	ctl, err := control.Reconstruct(from)
	if err != nil {
		return err
	}
	scratch := from.At(filepath.Join(empty.managers.Region.Dir(), "scratch"))
	scratch.Perm.Mode |= 0o600
	logDir := from.At(cmp.Or(o.LogDir, ctl.LogDir, from.Path))
	defer func() { err = errors.Join(err, control.RemoveFiles(scratch, ""), scratch.FS.Remove(scratch.Path)) }()
	for _, ctl.Unprotected = range []bool{ctl.Unprotected, true} {
		if err := control.CopyFiles(ctx, from, logDir, scratch); err != nil {
			return err
		}
		var copied *Env
		copied, err = open(scratch.Path, ctl, &Options{
			Private: true, ReadOnly: true, SingleHost: true, AcceptUnclean: true, salvaging: true,
			CacheSize: o.CacheSize, Methods: o.Methods,
		})
		if err == nil {
			report.WithoutLog = ctl.Unprotected
			report.Tables, err = copied.store.SalvageTo(ctx, empty.store)
			_ = copied.Close() // it is damaged, and about to be removed
			return err
		}
		if !errors.Is(err, ErrCorrupt) {
			break
		}
	}
	return err
}
