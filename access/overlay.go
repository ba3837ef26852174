package access

import "bytes"

// mergePrivate reads the next record as the transaction's own writes leave it.
func (c *Cursor) mergePrivate(w *work) error {
	start := span{Table: c.table.id, From: bytes.Clone(c.edge)}
	for len(c.rows) == 0 && !c.exhausted {
		limit := c.limitAhead()
		own, ok := w.private.beyond(c.table.id, c.forward, c.strict, c.edge)
		if ok = ok && c.within(own.Key, limit); ok && c.forward {
			limit = nonNil(own.Key)
		} else if ok {
			limit = append(bytes.Clone(own.Key), 0)
		}
		c.size = 1
		if err := c.gather(w, limit); err != nil {
			return err
		}
		if !ok {
			break
		}
		if c.exhausted = false; len(c.rows) == 0 {
			c.spare = append(c.spare[:0], own.Key...)
			c.advance()
			if c.clear(); !own.Deleted {
				c.add(own.Key, own.Value)
			}
		}
	}
	if len(c.rows) > 0 {
		// Whatever lies beyond is for the next step to find, and to note as read.
		c.edge, c.strict = append(c.edge[:0], c.rows[0].key...), true
		c.exhausted = !c.forward && len(c.edge) == 0
	}
	if !w.validatesReads() {
		return nil
	}
	return c.noteSpan(w, start)
}

// noteSpan adds the keys that a step has passed, from s.From, to those read.
func (c *Cursor) noteSpan(w *work, s span) error {
	switch found := len(c.rows) > 0; {
	case c.forward && found:
		s.To = append(bytes.Clone(c.edge), 0)
	case c.forward:
		s.To, s.Open = bytes.Clone(c.limit), c.limit == nil
	case found:
		s.From, s.To, s.Open = bytes.Clone(c.edge), s.From, len(s.From) == 0
	default:
		s.From, s.To, s.Open = bytes.Clone(c.start), s.From, len(s.From) == 0
	}
	if c.span != 0 && w.private.spans[c.span-1].absorb(s) {
		return nil
	}
	if err := w.addSpan(s); err != nil {
		return err
	}
	c.span = len(w.private.spans)
	return nil
}

func (w *work) addSpan(s span) error {
	size := itemOverhead + len(s.From) + len(s.To)
	if err := w.admit(size); err != nil {
		return err
	}
	w.private.spans, w.private.readSize = append(w.private.spans, s), w.private.readSize+size
	return nil
}

// absorb extends a span by another, if the two touch.
func (s *span) absorb(o span) bool {
	if !s.Open && bytes.Compare(o.From, s.To) > 0 || !o.Open && bytes.Compare(s.From, o.To) > 0 {
		return false
	}
	if bytes.Compare(o.From, s.From) < 0 {
		s.From = o.From
	}
	if s.Open = s.Open || o.Open; bytes.Compare(o.To, s.To) > 0 {
		s.To = o.To
	}
	return true
}
