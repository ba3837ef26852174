package seal

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp/internal/errs"
)

const (
	magic    = Magic("libtpTST")
	identity = 0x0807060504030201
	path     = "/env/file"
)

func TestFrameHasTheDocumentedLayout(t *testing.T) {
	frame := magic.Wrap(identity, []byte("body"))
	const want = "libtpTST\x01\x00\x00\x00\x04\x00\x00\x00\x01\x02\x03\x04\x05\x06\x07\x08body"
	if string(frame) != string(le.AppendUint32([]byte(want), Checksum(0, []byte(want)))) || len(frame) != 4+Overhead {
		t.Fatalf("the frame is %q", frame)
	}
	if sum := Checksum(Checksum(0, []byte("1234")), []byte("56789")); sum != 0xe3069283 {
		t.Fatalf("%#x is not the check value of CRC32C", sum)
	}
	if body, err := magic.Unwrap(path, append(frame, "the rest"...), identity, 4); err != nil || string(body) != "body" {
		t.Fatalf("got %q, %v", body, err)
	}
}

func TestAnyOtherFrameIsDamageThatNamesTheFile(t *testing.T) {
	frame := magic.Wrap(identity, []byte("body"))
	others := [][]byte{
		Magic("libtpXXX").Wrap(identity, []byte("body")),
		magic.Wrap(identity+1, []byte("body")),
		magic.Wrap(identity, []byte("longer")),
	}
	for bit := range 8 * len(frame) {
		flipped := slices.Clone(frame)
		flipped[bit/8] ^= 1 << (bit % 8)
		others = append(others, flipped, frame[:bit/8])
	}
	for _, other := range others {
		if _, err := magic.Unwrap(path, other, identity, 4); !errors.Is(err, errs.ErrCorrupt) || !strings.Contains(err.Error(), path) {
			t.Fatalf("%q: got %v", other, err)
		}
	}
}

func TestNewerFormatIsRefusedButIsNotDamage(t *testing.T) {
	frame := magic.Wrap(identity, nil)[:headerSize]
	le.PutUint32(frame[8:], Version+1)
	_, _, err := magic.Parse(path, le.AppendUint32(frame, Checksum(0, frame)))
	if err == nil || errors.Is(err, errs.ErrCorrupt) || !strings.Contains(err.Error(), "newer release") {
		t.Fatalf("got %v", err)
	}
}
