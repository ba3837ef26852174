package lockmgr

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// Adopt takes over an owner of this generation, with its locks, and cancels any wait that it
// was left in. It fails with procmgr.ErrNotFound if no owner has the id.
//
// The caller sees to it that nobody else uses, adopts or frees the owner. It may be nobody's; or
// this process's, whose earlier Owner must not be used again; or a dead process's, in the Reap
// of a part registered after the manager.
func (m *Manager) Adopt(c *procmgr.Call, id OwnerID) (*Owner, error) {
	if !m.inUse(c, shm.Ref[owner](id)) {
		return nil, fmt.Errorf("%w: no lock owner has the id %d", errs.ErrNotFound, id)
	}
	return m.adopt(c, id), nil
}

// inUse does not follow ref, which may point anywhere.
func (m *Manager) inUse(c *procmgr.Call, ref shm.Ref[owner]) bool {
	all := &m.state.owners
	all.latch.Lock(c)
	made, free := shm.Ref[owner](all.latest.Load()), all.free
	for made != 0 && made != ref {
		made = made.In(m.heap).earlier
	}
	for free != 0 && free != ref {
		free = free.In(m.heap).nextFree
	}
	all.latch.Unlock(c)
	return made != 0 && free == 0
}
