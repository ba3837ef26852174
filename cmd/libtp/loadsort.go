package main

import (
	"bytes"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/progress"
	"github.com/libtp/libtp/internal/sorter"
)

// place stores a record, or puts it off until it can be stored in order. Once one of a table's
// records has been put off, so are all that follow, so those of one key never pass each other.
func (p *pass) place(t *target, r dump.Record) error {
	line := p.reader.Line()
	if !t.disordered && t.settings.Kind == dump.BTree {
		t.disordered = bytes.Compare(r.Key, t.lastKey) < 0
		t.lastKey = append(t.lastKey[:0], r.Key...)
	}
	// A record that no B-tree can take is refused at once.
	if !t.disordered || r.Keyless || len(r.Key) > libtp.MaxKeySize {
		return p.store(t, r, line)
	}
	p.putOff++
	if err := p.sorter.Add(sorter.Row{Table: t.place, Line: line, Key: r.Key, Value: r.Value}); err != nil || !p.sorter.Full() {
		return err
	}
	return p.drain(progress.Bar{})
}

func (p *pass) store(t *target, r dump.Record, line int64) error {
	if err := t.store(p.tx, r, p.overwrite); err != nil {
		return &dump.Error{Line: line, Err: err}
	}
	return nil
}

// drain stores the records that were put off.
func (p *pass) drain(bar progress.Bar) error {
	p.putOff = 0
	var stored int64
	return p.sorter.Drain(func(r sorter.Row) error {
		if stored++; stored%progressStep == 0 {
			bar.Add(progressStep)
		}
		return p.store(p.targets[r.Table], dump.Record{Key: r.Key, Value: r.Value}, r.Line)
	})
}

// storeRest is drain at the end of the input, where its bar takes the place of the input's.
func (p *pass) storeRest() error {
	if p.putOff > progressStep {
		p.bar.Close()
		p.bar = progress.New(p.std.err, "storing records", p.putOff)
		return p.drain(p.bar)
	}
	return p.drain(progress.Bar{})
}
