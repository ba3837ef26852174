package libtp

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/vfs"
)

// Backup copies the environment to a directory that is empty or does not exist, which then
// opens like any other. Others go on reading and writing. The copy has exactly the
// transactions that were committed at one moment during the call, so none that is prepared.
// It is compact, keeps its log in its own directory, and is durable when Backup returns.
//
// The log is kept from that moment until Backup ends, whatever LogRetention says. A backup
// that is cut short cannot be opened.
func (e *Env) Backup(ctx context.Context, dir string) error {
	if err := e.inner().Ready(ctx); err != nil {
		return err
	}
	source, err := vfs.OpenDir(e.managers.Region.Dir())
	if err != nil {
		return err
	}
	for err = ErrRestarted; IsRetryable(err); {
		err = build(dir, source.Perm, e.managers.Log == nil, e.methods, func(empty *Env) error {
			return e.store.CopyTo(ctx, empty.store)
		})
	}
	if err != nil {
		return fmt.Errorf("libtp: backing up to %s: %w", dir, err)
	}
	return nil
}

// build makes an environment that counts as one only once it has been filled and closed.
func build(dir string, perm vfs.Perm, unprotected bool, methods []access.Method, fill func(*Env) error) error {
	if dir == "" {
		return fmt.Errorf("%w: the directory's name is empty", ErrInvalid)
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	draft, err := control.NewDraft(dir, control.File{Unprotected: unprotected}, perm)
	if err != nil {
		return err
	}
	e, err := open(dir, draft.File, &Options{
		Private: true, NoSync: true, SingleHost: true, CacheSize: 16 << 20, CheckpointVolume: 16 << 20, Methods: methods,
	})
	if err == nil {
		err = errors.Join(fill(e), e.Close())
	}
	if err == nil {
		err = draft.Publish()
	}
	if err != nil {
		return errors.Join(err, draft.Discard())
	}
	return nil
}
