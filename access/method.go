package access

import (
	"errors"

	"github.com/libtp/libtp/bufmgr"
)

// A PageNo is a page's place in its table's file. Zero is no page.
type PageNo = bufmgr.PageNo

// Root is the first page that a method allocates. It is how the method finds the rest.
const Root PageNo = 2

// ErrStale means that a page changed while it was being relied on. A method returns
// it as it got it, and is called again.
var ErrStale = errors.New("libtp: page changed while in use")

// A Method says where a table's keys live. It divides all keys into ranges, in
// bytewise order, and keeps the records of each range in one leaf.
//
// A Method has no state but its pages. Its functions run concurrently, in any
// process, inside the engine: they must not block, or keep an argument. A page may
// change while they read it, so they check the [View] before they trust what they
// found there, which [File.Follow] and [Action.Edit] do for them. The caller checks
// the view that they return.
//
// The interface will not grow. Other abilities are optional interfaces.
type Method interface {
	// Name is stored with the table, and finds the method when it is opened. It is 1 to 100
	// bytes. Those that begin with "libtp/" are kept for later releases, and refused.
	Name() string
	// Init makes the pages of an empty table.
	Init(a *Action) error

	// Find returns the leaf for a key, or the zero View if its range has none yet.
	// Near is zero, or a leaf that was used lately, and whose records all come before key.
	Find(f *File, key []byte, near View) (View, error)
	// Next returns the leaf after the given one or, if that is zero, after the
	// range of key. It returns the zero View after the last.
	Next(f *File, key []byte, leaf View) (View, error)
	// Before returns the leaf with the greatest record before key, or the zero
	// View if there is none. An empty key stands for the end.
	Before(f *File, key []byte) (View, error)

	// MakeRoom takes a step toward a leaf for key that has size bytes free. It is
	// called until there is one.
	MakeRoom(f *File, key []byte, size int) error
	// Tidy may free pages, after records have been removed from the leaf for key.
	Tidy(f *File, key []byte) error

	// Verify checks the method's invariants while nothing changes. It first calls
	// visit on each page that it owns, and stops if that fails.
	Verify(f *File, visit func(View) error) error
}

// Configured is a Method with parameters, which are stored with the table.
type Configured interface {
	Method
	// Config returns the parameters, in at most 256 bytes, or why they are invalid.
	Config() ([]byte, error)
	// WithConfig returns the method that has the given parameters.
	WithConfig(config []byte) (Method, error)
}

// Numbered is a Method whose keys are record numbers, from 1 up, in 8 big-endian
// bytes. Its tables can be appended to.
type Numbered interface {
	Method
	// RecordLength is the length that every value is padded to, or zero for none.
	RecordLength() int
}

// Scattered is a Method that needs no order among the user's keys. Every key that it is
// shown begins with HashSize bytes of a keyed hash of the user's, so they are spread evenly.
type Scattered interface {
	Method
	// Scattered does nothing but mark the method.
	Scattered()
}

// HashSize is the length of the hash before the keys of a Scattered method.
const HashSize = 4
