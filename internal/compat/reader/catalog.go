package reader

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
)

func (r *reader) readCatalog(env *Environment) {
	catalog := r.openFile(1)
	ids, entries := map[string]uint32{}, map[uint32][]byte{}
	for _, rec := range catalog.records(catalog.tree()) {
		switch name := rec.Key[1:]; rec.Key[0] {
		case 'n':
			ids[string(name)] = u32(rec.Value, 0)
		case 's':
			env.Sequences[string(name)] = u64(rec.Value, 0)
		case 't':
			id := binary.BigEndian.Uint32(name)
			expect(uint64(id) <= r.page(pageID{1, metaPage}).aux(), "the id %d has not been given out", id)
			entries[id] = rec.Value
		default:
			panic(fmt.Sprintf("the catalog has the key %q", rec.Key))
		}
	}
	for name, id := range ids {
		env.Tables[name] = r.readTable(id, entries)
	}
}

func (r *reader) readTable(id uint32, entries map[uint32][]byte) *Table {
	entry := entries[id]
	var fields [][]byte
	for rest := entry[22:]; len(rest) > 0; rest = rest[2+u16(rest, 0):] {
		fields = append(fields, rest[2:][:u16(rest, 0)])
	}
	t := &Table{Method: string(fields[0]), Pad: entry[4], Duplicates: entry[5], Indexes: map[string][]Record{}}
	if t.Method == "recno" {
		t.Length = int(u32(fields[1], 0))
	}
	for _, field := range fields[2:] {
		t.Indexes[string(field[4:])] = r.readTable(u32(field, 0), entries).Records
	}
	r.meet(u32(entry, 0) != id, "a compacted table")
	f := r.openFile(u32(entry, 0))
	for _, stored := range f.records(f.leaves(t)) {
		t.Records = append(t.Records, r.unpack(t, entry[6:22], stored))
	}
	return t
}

// unpack takes a stored key apart.
func (r *reader) unpack(t *Table, secret []byte, stored Record) Record {
	rec, rest := stored, stored.Key
	if t.Method == "hash" {
		rest = rest[4:]
	}
	if rec.Key = rest; t.Duplicates != None {
		r.met[fmt.Sprintf("duplicates %d in a %s", t.Duplicates, t.Method)] = true
		for rec.Key = nil; rest[8] == 9; rest = rest[9:] {
			rec.Key = append(rec.Key, rest[:8]...)
		}
		length := int(rest[8])
		expect((length > 0 || rec.Key == nil) && bytes.Count(rest[length:8], []byte{0}) == 8-length, "a last group is %x", rest[:9])
		rec.Key, rest = append(rec.Key, rest[:length]...), rest[9:]
		expect(t.Duplicates == Unsorted && len(rest) == 8 || t.Duplicates == Sorted && len(rec.Value) == 0, "a duplicate is %q", stored)
	}
	if t.Duplicates == Sorted {
		rec.Value = rest
	}
	expect(t.Method != "hash" || binary.BigEndian.Uint32(stored.Key) == uint32(sipHash(secret, rec.Key)), "%q has the wrong hash", rec.Key)
	return rec
}

// sipHash is SipHash-2-4.
func sipHash(secret, message []byte) uint64 {
	var v [4]uint64
	for i := range v {
		v[i] = u64(secret, i%2*8) ^ binary.BigEndian.Uint64([]byte("somepseudorandomlygeneratedbytes")[8*i:])
	}
	mix := func(a, b, by int) {
		v[a] += v[b]
		v[b] = bits.RotateLeft64(v[b], by) ^ v[a]
	}
	rounds := func(n int) {
		for range n {
			mix(0, 1, 13)
			mix(2, 3, 16)
			v[0] = bits.RotateLeft64(v[0], 32)
			mix(0, 3, 21)
			mix(2, 1, 17)
			v[2] = bits.RotateLeft64(v[2], 32)
		}
	}
	padded := make([]byte, len(message)/8*8+8)
	copy(padded, message)
	padded[len(padded)-1] = byte(len(message))
	for at := 0; at < len(padded); at += 8 {
		v[3] ^= u64(padded, at)
		rounds(2)
		v[0] ^= u64(padded, at)
	}
	v[2] ^= 0xff
	rounds(4)
	return v[0] ^ v[1] ^ v[2] ^ v[3]
}
