package access

import (
	"errors"
	"fmt"
	"slices"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

// An unprotected Store has no log to tell whether its files are whole. This empty
// file exists from the first opening until a clean close.
const uncleanName = "libtp.unclean"

var errCannotUndo = fmt.Errorf("%w: an unprotected environment cannot undo, so the changes stay", errs.ErrInvalid)

func needsProtection(what string) error {
	return fmt.Errorf("%w: an unprotected environment has no %s", errs.ErrInvalid, what)
}

func (s *Store) startUnprotected(c *procmgr.Call) error {
	dir, err := vfs.OpenDir(s.region.Dir())
	if err != nil {
		return err
	}
	names, err := dir.List()
	if err != nil {
		return err
	}
	// A rebuild has lost the cache under the users' feet, whatever they accepted.
	if slices.Contains(names, uncleanName) && (!s.opts.AcceptUnclean || c.Generation() > 1) {
		return fmt.Errorf("%w: changes to %s may be lost or half made; restore it, or open it with AcceptUnclean and run Verify",
			errs.ErrUnclean, dir.Path)
	}
	files, err := s.cache.Files()
	if err != nil {
		return err
	}
	if s.region.Frozen() {
		return s.checkCatalog(c)
	}
	mark, err := dir.Create(uncleanName)
	if err != nil {
		return err
	}
	if err := errors.Join(mark.Close(), dir.Sync()); err != nil {
		return err
	}
	if len(files) > 0 {
		return s.forgive(s.checkCatalog(c))
	}
	if err := s.createCatalog(c); err != nil {
		return err
	}
	return s.cache.Flush(c, 0)
}

func (s *Store) stopUnprotected(c *procmgr.Call) error {
	if s.region.Frozen() {
		return nil
	}
	dir, err := vfs.OpenDir(s.region.Dir())
	if err == nil {
		err = s.cache.Flush(c, 0)
	}
	if err == nil {
		err = dir.Remove(uncleanName)
	}
	if err == nil {
		err = dir.Sync()
	}
	return err
}
