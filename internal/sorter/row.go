package sorter

import "encoding/binary"

// A Row is a record, with where it goes and where it came from.
type Row struct {
	Table      uint32
	Line       int64
	Key, Value []byte
}

const (
	// MaxKey is the length of the longest key.
	MaxKey = 8 << 10
	// maxInline is that of the longest value in an entry. A longer one lies in the scratch
	// file by itself, so that a merge holds only one of them at a time.
	maxInline = 8 << 10
)

// An entry begins with an encoded row:
//
//	 0  8  line
//	 8  8  length of the value
//	16  2  length of the key
//	18  4  table, big-endian so that it sorts with the key
//	22     the key, and then the value or, in 8 bytes, where that is in the scratch file
type entry []byte

const headerSize = 22

func (r Row) encode(dst []byte, long span) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, uint64(r.Line))
	dst = binary.LittleEndian.AppendUint64(dst, uint64(len(r.Value)))
	dst = binary.LittleEndian.AppendUint16(dst, uint16(len(r.Key)))
	dst = append(binary.BigEndian.AppendUint32(dst, r.Table), r.Key...)
	if len(r.Value) > maxInline {
		return binary.LittleEndian.AppendUint64(dst, uint64(long.start))
	}
	return append(dst, r.Value...)
}

func (e entry) valueLength() int64 { return int64(binary.LittleEndian.Uint64(e[8:])) }

func (e entry) keyEnd() int { return headerSize + int(binary.LittleEndian.Uint16(e[16:])) }

// rank is the bytes by which entries are ordered.
func (e entry) rank() []byte { return e[18:e.keyEnd()] }

// size needs only the header.
func (e entry) size() int {
	if length := e.valueLength(); length <= maxInline {
		return e.keyEnd() + int(length)
	}
	return e.keyEnd() + 8
}

// long returns where the value is, if it is not in the entry.
func (e entry) long() (place span, is bool) {
	if e.valueLength() <= maxInline {
		return span{}, false
	}
	return span{int64(binary.LittleEndian.Uint64(e[e.keyEnd():])), e.valueLength()}, true
}

// row points into the entry. Its Value means nothing if that is long.
func (e entry) row() Row {
	return Row{
		Table: binary.BigEndian.Uint32(e[18:]), Line: int64(binary.LittleEndian.Uint64(e)),
		Key: e[headerSize:e.keyEnd()], Value: e[e.keyEnd():e.size()],
	}
}
