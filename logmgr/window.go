package logmgr

import "slices"

const (
	minWindow = 512
	maxWindow = 256 << 10
)

// A window is a piece of the log's files, in memory. It grows while reads stay
// near each other, so that a pass in either direction makes few system calls and
// a single record costs only a small one.
type window struct {
	at   LSN
	data []byte
}

// fetch returns the bytes from lsn on, at least n of them unless the files or
// limit end sooner.
func (w *window) fetch(f *segments, lsn LSN, n int, limit LSN) ([]byte, error) {
	end := w.at + LSN(len(w.data))
	if lsn >= w.at && lsn+LSN(n) <= end {
		return w.data[lsn-w.at:], nil
	}
	if lsn >= limit {
		return nil, nil
	}
	from, size := lsn, LSN(minWindow)
	if near := LSN(min(2*len(w.data), maxWindow)); lsn+near >= w.at && lsn <= end+near {
		if size = max(size, near); lsn < w.at {
			from -= min(size-minWindow, lsn%f.size)
		}
	}
	// Only the record itself may lead into the next file, which lies after a
	// cut if this one is short.
	to := min(max(min(from+size, f.startOf(f.numberOf(lsn)+1)), lsn+LSN(n)), limit)
	w.at, w.data = from, slices.Grow(w.data[:0], int(to-from))
	got, err := f.read(w.data[:to-from], from)
	if err != nil || LSN(got) < lsn-from {
		return nil, err
	}
	w.data = w.data[:got]
	return w.data[lsn-from:], nil
}

// record returns the bytes that the record at lsn claims, if it claims any.
func (w *window) record(f *segments, lsn, limit LSN) ([]byte, error) {
	raw, err := w.fetch(f, lsn, headerSize, limit)
	if n := claimedLength(raw); n > len(raw) {
		return w.fetch(f, lsn, n, limit)
	}
	return raw, err
}

// fromRing copies into buf the bytes that the record at lsn claims in a ring.
func fromRing(buf, ring []byte, lsn LSN) []byte {
	from := ring[lsn%LSN(len(ring)):]
	take := func(n int) {
		buf = append(buf[:0], from[:min(n, len(from))]...)
		buf = append(buf, ring[:n-len(buf)]...)
	}
	take(headerSize)
	take(claimedLength(buf))
	return buf
}
