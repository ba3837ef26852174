package lockmgr

import (
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

const (
	stockLimit = 31 // bounds what an idle owner hoards
	batchSize  = 8  // blocks that move between a stock and the pool at a time
)

// A block is an object or a request that is not in use. Only its first word is
// overwritten, so the rest comes back as it was left.
type block struct{ next shm.Ref[block] }

// A pool is the free blocks of one size that no owner has in stock.
type pool struct {
	latch procmgr.Latch
	free  shm.Ref[block]
	_     [shm.CacheLine - 12]byte
}

// A stock is an owner's own free blocks of one size. It takes no latch, and lies
// in the region so that it is not lost with the process.
type stock struct {
	count  uint32
	blocks [stockLimit]shm.Ref[block]
}

func (s *stock) pop() shm.Ref[block] {
	s.count--
	return s.blocks[s.count]
}

func (s *stock) push(b shm.Ref[block]) {
	s.blocks[s.count] = b
	s.count++
}

// provision puts an object and a request in stock, so that nothing can fail
// while a bucket is latched.
func (o *Owner) provision(c *procmgr.Call) error {
	m, s := o.m, o.shared
	if s.objects.count == 0 {
		if err := m.refill(c, &s.objects, &m.state.objects, shm.SizeOf[object]()); err != nil {
			return err
		}
	}
	if s.requests.count == 0 {
		return m.refill(c, &s.requests, &m.state.requests, shm.SizeOf[request]())
	}
	return nil
}

func (m *Manager) refill(c *procmgr.Call, s *stock, p *pool, size int) error {
	p.latch.Lock(c)
	for s.count < batchSize && p.free != 0 {
		s.push(p.free)
		p.free = p.free.In(m.heap).next
	}
	p.latch.Unlock(c)
	if s.count != 0 {
		return nil
	}
	at, err := c.Alloc(batchSize * size)
	if err != nil {
		return err
	}
	for i := range batchSize {
		s.push(shm.Ref[block](at + uint32(i*size)))
	}
	return nil
}

// recycle puts a block in stock.
func (m *Manager) recycle(c *procmgr.Call, s *stock, p *pool, b shm.Ref[block]) {
	if s.count == stockLimit {
		m.spill(c, s, p, stockLimit-batchSize)
	}
	s.push(b)
}

// spill gives all but keep of a stock's blocks to the pool.
func (m *Manager) spill(c *procmgr.Call, s *stock, p *pool, keep uint32) {
	p.latch.Lock(c)
	for s.count > keep {
		b := s.pop()
		b.In(m.heap).next, p.free = p.free, b
	}
	p.latch.Unlock(c)
}
