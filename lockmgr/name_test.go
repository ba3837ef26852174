package lockmgr

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"

	"github.com/libtp/libtp/internal/errs"
)

func TestModesAgreeWithTheirMatrix(t *testing.T) {
	for a := None; a <= X; a++ {
		for b := None; b <= X; b++ {
			if conflicts[a].has(b) == compatible(a, b) || a.Covers(b) != covers(a, b) || a.join(b) != least(a, b) {
				t.Errorf("%v and %v: conflict %t, covers %t, join %v", a, b, conflicts[a].has(b), a.Covers(b), a.join(b))
			}
		}
	}
}

func TestDifferentThingsHaveDifferentNames(t *testing.T) {
	names := []Name{Whole(0), Whole(1), Item(1, 0, nil), Item(0, 1, nil)}
	for length := range 40 {
		names = append(names, Item(0, 0, make([]byte, length)))
		for i := range length {
			k := make([]byte, length)
			k[i] = 0x80
			names = append(names, Item(0, 0, k))
		}
	}
	seen := map[Name]bool{}
	for _, n := range names {
		if seen[n] {
			t.Errorf("%v names two things", n)
		}
		seen[n] = true
		var back Name
		if data, _ := n.AppendBinary(nil); len(data) != NameSize || back.UnmarshalBinary(data) != nil || back != n {
			t.Errorf("%v is stored as %x, and comes back as %v", n, data, back)
		}
	}
}

func TestNamesKeepTheirStoredAndPrintedForms(t *testing.T) {
	for _, tc := range []struct {
		name            Name
		stored, printed string
	}{
		{Whole(258), "00000000000000000000000000000000" + "0201000000000000", "space 258"},
		{Item(1, 7, []byte("accounts\x00\xff")), "6163636f756e747300ff000000000000" + "01000000070b0000",
			`space 1, kind 7, key "accounts\x00\xff"`},
		{Item(1, 0, bytes.Repeat([]byte("a"), 1_000_000)), "cdc76e5c9914fb9281a1c7e284d73e67" + "0100000000120000",
			"space 1, kind 0, key with digest cdc76e5c9914fb9281a1c7e284d73e67"},
	} {
		if data, _ := tc.name.AppendBinary(nil); hex.EncodeToString(data) != tc.stored || tc.name.String() != tc.printed {
			t.Errorf("got %x and %s, want %s and %s", data, tc.name, tc.stored, tc.printed)
		}
	}
}

func TestMalformedNamesAreRefused(t *testing.T) {
	for _, data := range [][]byte{
		nil,
		make([]byte, NameSize+1),
		{0: 1, 23: 0},        // a whole with a key
		{21: 19, 23: 0},      // no such form
		{1: 1, 21: 2, 23: 0}, // a key longer than it says
		{21: 1, 23: 1},
	} {
		if err := new(Name).UnmarshalBinary(data); !errors.Is(err, errs.ErrInvalid) {
			t.Errorf("%x: got %v", data, err)
		}
	}
}
