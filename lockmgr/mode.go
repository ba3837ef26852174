package lockmgr

import "fmt"

// A Mode says what a lock's holder may do, and so whom it keeps out. Two owners
// can hold one name together where the table has a plus:
//
//	     IS  IX  S  SIX  U  X
//	IS   +   +   +  +    +  -
//	IX   +   +   -  -    -  -
//	S    +   -   +  -    +  -
//	SIX  +   -   -  -    -  -
//	U    +   -   +  -    -  -
//	X    -   -   -  -    -  -
type Mode uint8

// The modes. Their numbers never change, so they may be stored.
const (
	None Mode = iota // no lock
	IS               // intends to read some of the parts
	IX               // intends to write some of the parts
	S                // reads
	SIX              // S and IX together
	U                // reads, and is the only reader that means to write
	X                // writes
)

const modeCount = X + 1

// A modeSet has a bit for each mode.
type modeSet uint8

// strongModes are those that conflict with an intent.
const strongModes modeSet = 1<<S | 1<<SIX | 1<<U | 1<<X

// conflicts has a row for every value of a Mode, so that no look-up can fail.
var conflicts = [256]modeSet{
	IS:  1 << X,
	IX:  1<<S | 1<<SIX | 1<<U | 1<<X,
	S:   1<<IX | 1<<SIX | 1<<X,
	SIX: 1<<IX | 1<<S | 1<<SIX | 1<<U | 1<<X,
	U:   1<<IX | 1<<SIX | 1<<U | 1<<X,
	X:   1<<IS | 1<<IX | 1<<S | 1<<SIX | 1<<U | 1<<X,
}

func (m Mode) bit() modeSet       { return 1 << (m & 7) }
func (s modeSet) has(m Mode) bool { return s&m.bit() != 0 }

func (m Mode) valid() bool { return m != None && m <= X }

// Covers reports whether m keeps out everyone whom other does.
func (m Mode) Covers(other Mode) bool { return conflicts[other]&^conflicts[m] == 0 }

// join returns the least mode that covers both.
func (m Mode) join(other Mode) Mode {
	switch {
	case other.Covers(m):
		return other
	case m.Covers(other):
		return m
	}
	return SIX // only IX and a reading mode have no order
}

// intent returns what an item's lock in this mode needs on the whole.
func (m Mode) intent() Mode {
	if S.Covers(m) {
		return IS
	}
	return IX
}

// implied returns what a whole's lock in this mode gives on each of its items.
func (m Mode) implied() Mode {
	switch m {
	case IS, IX:
		return None
	case SIX:
		return U
	}
	return m
}

// String returns the mode's name.
func (m Mode) String() string {
	if m > X {
		return fmt.Sprintf("Mode(%d)", uint8(m))
	}
	return [...]string{"None", "IS", "IX", "S", "SIX", "U", "X"}[m]
}
