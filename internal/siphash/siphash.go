// Package siphash is SipHash-2-4 (Aumasson and Bernstein, 2012), a keyed hash whose
// collisions cannot be found without the key. The standard library's keyed hash differs
// from one process to the next, so it cannot be stored.
package siphash

import (
	"encoding/binary"
	"math/bits"
)

// A Key is the secret.
type Key [16]byte

func round(a, b, c, d uint64) (_, _, _, _ uint64) {
	a, c = a+b, c+d
	b, d = bits.RotateLeft64(b, 13)^a, bits.RotateLeft64(d, 16)^c
	a, c = bits.RotateLeft64(a, 32)+d, c+b
	return a, bits.RotateLeft64(b, 17) ^ c, bits.RotateLeft64(c, 32), bits.RotateLeft64(d, 21) ^ a
}

// Sum returns the hash of data.
func (k *Key) Sum(data []byte) uint64 {
	le := binary.LittleEndian
	k0, k1 := le.Uint64(k[:]), le.Uint64(k[8:])
	a, b, c, d := k0^0x736f6d6570736575, k1^0x646f72616e646f6d, k0^0x6c7967656e657261, k1^0x7465646279746573
	last := uint64(len(data)) << 56
	for ; len(data) >= 8; data = data[8:] {
		word := le.Uint64(data)
		a, b, c, d = round(round(a, b, c, d^word))
		a ^= word
	}
	for i, x := range data {
		last |= uint64(x) << (8 * i)
	}
	a, b, c, d = round(round(a, b, c, d^last))
	a, b, c, d = round(round(round(round(a^last, b, c^0xff, d))))
	return a ^ b ^ c ^ d
}
