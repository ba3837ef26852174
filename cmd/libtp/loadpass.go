package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/progress"
	"github.com/libtp/libtp/internal/sorter"
)

// A pass is one attempt to load the input.
type pass struct {
	*loader
	dir string
	in  *input
	std streams

	bar      progress.Bar
	bytes    int64
	warnings []string
	reader   dump.Reader
	section  dump.Table
	atEnd    bool

	tx      *libtp.Tx
	targets []*target
	byName  map[string]*target // by the name in the file
	sorter  *sorter.Sorter
	putOff  int64 // records in the sorter
}

// maxWarnings bounds the memory and the noise of a file that has one on every line.
const maxWarnings = 20

// Read counts the input's bytes on their way to the reader.
func (p *pass) Read(buf []byte) (int, error) {
	n, err := p.in.Read(buf)
	p.bar.Add(int64(n))
	p.bytes += int64(n)
	return n, err
}

// begin reads up to the first record.
func (p *pass) begin() (err error) {
	if p.in.file != nil {
		p.bar = progress.NewBytes(p.std.err, "loading", p.in.size)
	} else if !p.std.inTerminal {
		p.bar = progress.NewBytes(p.std.err, "loading", progress.Unknown)
	}
	options := p.options
	options.Warn = func(message string) {
		if len(p.warnings) < maxWarnings {
			p.warnings = append(p.warnings, message)
		} else if len(p.warnings) == maxWarnings {
			p.warnings = append(p.warnings, "there are more warnings")
		}
	}
	if p.reader, err = dump.NewReader(p, options); err != nil {
		return err
	}
	if err = p.nextSection(); err == nil && (p.atEnd || p.bytes == 0) && !p.allowEmpty {
		return &dump.Error{Line: 1, Err: errors.New("there is nothing to load, as after an export that failed; --allow-empty accepts that")}
	}
	return err
}

// finish erases the bar, and prints the warnings that would have spoilt it.
func (p *pass) finish() {
	p.bar.Close()
	for _, message := range p.warnings {
		p.std.notef("%s: %s", p.in.name, message)
	}
	p.bar, p.warnings = progress.Bar{}, nil
}

// rewind begins again after a deadlock, or after the environment has had to recover.
func (p *pass) rewind() error {
	if p.in.file == nil {
		return errors.New("the load met a deadlock or a recovery, and cannot read a pipe twice: run it again, or load from a file")
	}
	if _, err := p.in.file.Seek(p.in.start, io.SeekStart); err != nil {
		return err
	}
	p.bar.Close()
	p.warnings = nil
	return p.begin()
}

func (p *pass) nextSection() (err error) {
	p.section, err = p.reader.Section()
	if p.atEnd = errors.Is(err, io.EOF); p.atEnd {
		return nil
	}
	return err
}

func (p *pass) load(tx *libtp.Tx) (err error) {
	p.sorter, p.putOff = sorter.New(p.dir, sorter.DefaultLimits), 0
	defer func() { err = errors.Join(err, p.sorter.Close()) }()
	p.tx, p.targets, p.byName = tx, nil, map[string]*target{}
	for !p.atEnd {
		t, err := p.target()
		if err != nil {
			return &dump.Error{Line: p.reader.Line(), Err: err}
		}
		for {
			record, err := p.reader.Record(t.numbered)
			if err != nil && errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			}
			if err := p.place(t, record); err != nil {
				return err
			}
		}
		if err := p.nextSection(); err != nil {
			return err
		}
	}
	return p.storeRest()
}

// target returns where the current section's records go.
func (p *pass) target() (*target, error) {
	name, renamed := p.section.Name, p.flags.Changed("table")
	if name == "" && !renamed {
		name = p.table
	}
	t := p.byName[name]
	if t == nil {
		tableName := name
		if renamed && len(p.targets) > 0 {
			return nil, usagef("the file holds several tables, and --table can name only one: leave it out")
		} else if renamed {
			tableName = p.table
		}
		table, created, err := p.maker.open(p.tx, tableName, p.section.Settings)
		if err != nil {
			return nil, err
		}
		t = newTarget(table, created, uint32(len(p.targets)))
		p.targets, p.byName[name] = append(p.targets, t), t
	}
	if p.section.Kind == "" {
		return t, nil
	}
	// Other differences change no record, or show up as a repeated key.
	want, err := p.maker.apply(p.section.Settings)
	if have := t.settings; err == nil && ((want.Kind == dump.Recno) != t.numbered || have.Length != 0 && have.Length != want.Length) {
		return nil, fmt.Errorf("the file has a table that is %q, and table %q is %q: load into another with --table, "+
			"or convert with --type and --length", want, t.Name, have)
	}
	return t, err
}
