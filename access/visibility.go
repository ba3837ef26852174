package access

import "github.com/libtp/libtp/txn"

// settled returns a writer before which the transaction reads a record as it stands.
func (w *work) settled() txn.ID {
	switch {
	case w.view != nil:
		return w.view.Horizon()
	case w.altering != nil:
		return 0
	}
	return everything
}

// sees reports whether the transaction reads what a writer wrote, or something older.
func (w *work) sees(writer txn.ID) bool {
	return w.view == nil || w.view.Sees(writer) || writer == w.self
}

// rewind turns a copy of a key's record into the version that the transaction sees.
func (w *work) rewind(key []byte, r record) (_ record, err error) {
	for err == nil && !w.sees(r.writer) {
		r, err = earlier(w.call, w.reader, key, r)
	}
	return r, err
}
