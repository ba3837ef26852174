package recno

import (
	"encoding/binary"
	"fmt"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
	"github.com/libtp/libtp/access/internal/directory"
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
	_, err := directory.Init(a)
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
	if near.No() != 0 && near.Page().Aux() == index {
		return near, nil
	}
	root, err := directory.Open(f)
	if err != nil {
		return access.View{}, err
	}
	return root.Leaf(index)
}

func (m *fixed) Next(f *access.File, key []byte, leaf access.View) (access.View, error) {
	index := m.indexOf(key)
	if leaf.No() != 0 {
		if index = leaf.Page().Aux(); !leaf.Valid() {
			return access.View{}, access.ErrStale
		}
	}
	root, err := directory.Open(f)
	if err != nil {
		return access.View{}, err
	}
	return root.After(index + 1)
}

func (m *fixed) Before(f *access.File, key []byte) (access.View, error) {
	root, err := directory.Open(f)
	if err != nil {
		return access.View{}, err
	}
	index := root.Limit
	if len(key) > 0 {
		index = m.indexOf(key)
	}
	for ; ; index-- {
		leaf, err := root.Before(index)
		if err != nil || leaf.No() == 0 || blink.Below(leaf.Page(), key) > 0 {
			return leaf, err
		}
		if index = leaf.Page().Aux(); !leaf.Valid() {
			return access.View{}, access.ErrStale
		}
		if index == 0 {
			return access.View{}, nil
		}
	}
}

func (m *fixed) route(f *access.File, key []byte) (*directory.Route, error) {
	root, err := directory.Open(f)
	if err != nil {
		return nil, err
	}
	return root.Route(m.indexOf(key))
}

// MakeRoom adds the first page that is missing on the way to the key's leaf. A leaf has room
// for all its records, so one that is full has had the key put in it meanwhile.
func (m *fixed) MakeRoom(f *access.File, key []byte, _ int) error {
	route, err := m.route(f, key)
	switch {
	case err != nil:
		return err
	case !route.Paved():
		return f.Change(route.Pave)
	case route.Leaf().No() == 0:
		return f.Change(func(a *access.Action) error {
			no, leaf, err := a.New(access.Leaf, 0)
			if err != nil {
				return err
			}
			return route.Enter(a, no, leaf)
		})
	}
	return nil
}

// Tidy frees the key's leaf if it is empty, and the directories that this empties.
func (m *fixed) Tidy(f *access.File, key []byte) error {
	for {
		route, err := m.route(f, key)
		if err != nil || !route.DeadEnd() {
			return err
		}
		if err := f.Change(route.Prune); err != nil {
			return err
		}
	}
}

func (m *fixed) Verify(f *access.File, visit func(access.View) error) error {
	return directory.Verify(f, visit, func(index uint64, leaf access.View) error {
		for i := range leaf.Page().Len() {
			if m.indexOf(leaf.Page().Key(i)) != index {
				return f.Corrupt(leaf, "it holds a record of another leaf")
			}
		}
		return visit(leaf)
	})
}
