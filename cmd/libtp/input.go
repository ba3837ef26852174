package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
)

const chunkSize = 128 << 10

// A patientReader reads from a pipe or a terminal until its context ends. A read that
// blocks cannot be called off, so it is left to a goroutine with a buffer of its own.
type patientReader struct {
	ctx        context.Context
	in         io.Reader
	buf        []byte
	results    chan readResult
	interrupts chan os.Signal
	err        error
}

type readResult struct {
	n   int
	err error
}

func newPatientReader(ctx context.Context, in io.Reader) *patientReader {
	r := &patientReader{
		ctx: ctx, in: in, buf: make([]byte, chunkSize),
		results: make(chan readResult, 1), interrupts: make(chan os.Signal, 1),
	}
	signal.Notify(r.interrupts, os.Interrupt)
	return r
}

func (r *patientReader) close() { signal.Stop(r.interrupts) }

func (r *patientReader) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	buf := r.buf[:min(len(p), len(r.buf))]
	go func() {
		n, err := r.in.Read(buf)
		r.results <- readResult{n, err}
	}()
	select {
	case <-r.ctx.Done():
		r.err = r.ctx.Err()
		return 0, r.err
	case result := <-r.results:
		if r.err = result.err; errors.Is(r.err, io.EOF) {
			// Ctrl-C also kills the pipe's writer, and that end of input must not pass for
			// a whole one. Stopping delivers a signal that the context has yet to hear of.
			if r.close(); len(r.interrupts) > 0 {
				r.err = errInterrupted
			}
		}
		return copy(p, buf[:result.n]), r.err
	}
}

// An input is the file that a load reads.
type input struct {
	name string
	io.Reader
	// file is set if the input can be read again, from start. Size is then what follows that.
	file        *os.File
	start, size int64
	close       func()
}

// openInput opens a file, or standard input if the name is "-".
func openInput(ctx context.Context, std streams, name string) (*input, error) {
	in := &input{name: "standard input", Reader: std.in, close: func() {}}
	if name != "-" {
		f, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		in.name, in.Reader, in.close = name, f, func() { _ = f.Close() } // it was only read
	}
	if f, ok := in.Reader.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			if in.start, err = f.Seek(0, io.SeekCurrent); err == nil {
				in.file, in.size = f, info.Size()-in.start
				return in, nil
			}
		}
	}
	patient, closeFile := newPatientReader(ctx, in.Reader), in.close
	in.Reader, in.close = patient, func() { patient.close(); closeFile() }
	return in, nil
}
