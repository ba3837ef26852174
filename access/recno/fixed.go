package recno

import (
	"encoding/binary"
	"fmt"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/errs"
)

const keySize = 8

type fixed struct {
	length  int
	perLeaf uint64
}

// Fixed returns the method for records of one length, from 1 to access.MaxValueSize.
// A shorter value is padded.
func Fixed(length int) access.Method {
	return &fixed{length, uint64(access.Capacity / access.RecordSize(keySize, max(length, 0)))}
}

func (*fixed) Name() string { return "recno" }

func (m *fixed) String() string { return fmt.Sprintf("a recno table of length %d", m.length) }

func (m *fixed) RecordLength() int { return m.length }

func (m *fixed) Config() ([]byte, error) {
	switch {
	case m.length < 1:
		return nil, fmt.Errorf("%w: a record length of %d", errs.ErrInvalid, m.length)
	case m.length > access.MaxValueSize:
		return nil, fmt.Errorf("%w: a record length of %d; the limit is %d", errs.ErrTooLarge, m.length, access.MaxValueSize)
	}
	return binary.LittleEndian.AppendUint32(nil, uint32(m.length)), nil
}

func (*fixed) WithConfig(config []byte) (access.Method, error) {
	if len(config) != 4 {
		return nil, fmt.Errorf("%w: the parameters of a recno table are malformed", errs.ErrCorrupt)
	}
	return Fixed(int(binary.LittleEndian.Uint32(config))), nil
}

func (*fixed) Init(a *access.Action) error {
	_, _, err := a.New(access.Raw, 1)
	return err
}

// indexOf returns the index of the leaf whose range has key, which a cursor may give
// at any length.
func (m *fixed) indexOf(key []byte) uint64 {
	var number [keySize]byte
	copy(number[:], key)
	return binary.BigEndian.Uint64(number[:]) / m.perLeaf
}

func (m *fixed) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	index := m.indexOf(key)
	if near.Valid() && near.Page().Aux() == index {
		return near, nil
	}
	var r route
	err := r.walk(f, index)
	return r[0], err
}

func (m *fixed) Next(f *access.File, key []byte, leaf access.View) (access.View, error) {
	index := m.indexOf(key)
	if leaf.No() != 0 {
		if index = leaf.Page().Aux(); !leaf.Valid() {
			return access.View{}, access.ErrStale
		}
	}
	return nearest(f, index+1, forward)
}

func (m *fixed) Before(f *access.File, key []byte) (access.View, error) {
	index := ^uint64(0)
	if len(key) > 0 {
		index = m.indexOf(key)
	}
	for {
		leaf, err := nearest(f, index, backward)
		if err != nil || leaf.No() == 0 {
			return leaf, err
		}
		before := leaf.Page().Len()
		if len(key) > 0 {
			before, _ = leaf.Page().Search(key)
		}
		if before > 0 {
			return leaf, nil
		}
		if index = leaf.Page().Aux(); !leaf.Valid() {
			return access.View{}, access.ErrStale
		}
		if index == 0 {
			return access.View{}, nil
		}
		index--
	}
}

func (m *fixed) Verify(f *access.File, visit func(access.View) error) error {
	root, err := f.Inspect(access.Root)
	if err != nil {
		return err
	}
	return m.verify(f, root, 0, root.Page().Aux(), visit)
}

// verify checks a page whose first leaf has the given index, and all under it.
func (m *fixed) verify(f *access.File, view access.View, first, limit uint64, visit func(access.View) error) error {
	if err := visit(view); err != nil {
		return err
	}
	p := view.Page()
	if p.Level() == 0 {
		for i := range p.Len() {
			if m.indexOf(p.Key(i)) != first {
				return f.Corrupt(view, "it holds a record of another leaf")
			}
		}
		if p.Kind() != access.Leaf || p.Aux() != first || first >= limit {
			return f.Corrupt(view, "it is not the leaf that its directory has it for")
		}
		return nil
	}
	if p.Kind() != access.Raw || p.Level() > maxLevel {
		return f.Corrupt(view, "it is not a directory")
	}
	for i := range uint64(fanout) {
		if entry(p, i) == 0 {
			continue
		}
		below, err := f.Inspect(entry(p, i))
		if err != nil {
			return err
		}
		if below.Page().Level() != p.Level()-1 {
			return f.Corrupt(below, "it is on the wrong level")
		}
		if err := m.verify(f, below, first+i*span[p.Level()-1], limit, visit); err != nil {
			return err
		}
	}
	return nil
}
