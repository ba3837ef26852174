package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

// appendKey is the key that stands for a recno table's next number.
const appendKey = "+"

var putCommand = command{
	name:    "put",
	usage:   "DIR TABLE KEY [VALUE]",
	summary: "Set a key's value, making the environment and the table if need be",
	details: "Without VALUE, or with a - that does not follow --, the value is all of standard input, exactly.\n" +
		"In a table with duplicates it is added to the key's values. In a recno table the key is a number,\n" +
		"or + to append the record and print its number.",
	examples: []string{
		"libtp put ./db fruit apple red",
		"libtp put ./db photos cat < cat.jpg",
		"libtp put ./db events + started --type recno",
		"libtp put ./db balances -- alice -20",
	},
	define: func(flags *pflag.FlagSet) action {
		p := &putter{flags: flags}
		flags.BoolVarP(&p.insert, "no-overwrite", "n", false, "fail if the key is there")
		p.notation, p.maker, p.opener = notationFlags(flags), tableFlags(flags), envFlags(flags, toCreate)
		return p.run
	},
}

type putter struct {
	flags    *pflag.FlagSet
	insert   bool
	notation *notation
	maker    *tableMaker
	opener   *opener
}

func (p *putter) run(ctx context.Context, std streams, args []string) error {
	value, err := p.value(ctx, std, args)
	if err != nil {
		return err
	}
	var appended uint64
	err = p.opener.update(ctx, args[0], func(tx *libtp.Tx) error {
		t, _, err := p.maker.open(tx, args[1], dump.Settings{})
		if err != nil {
			return err
		}
		if isNumbered(t) && args[2] == appendKey {
			appended, err = t.Append(tx, value)
			return err
		}
		key, err := p.notation.parseKey(args[2], isNumbered(t))
		switch {
		case err != nil:
			return err
		case p.insert:
			return t.Insert(tx, key, value)
		}
		return t.Put(tx, key, value)
	})
	if err == nil && appended != 0 {
		_, err = fmt.Fprintln(std.out, appended)
	}
	return err
}

func (p *putter) value(ctx context.Context, std streams, args []string) ([]byte, error) {
	const at = 3
	if len(args) > at && (args[at] != "-" || p.flags.ArgsLenAtDash() >= 0 && p.flags.ArgsLenAtDash() <= at) {
		return p.notation.parse(args[at])
	}
	if std.inTerminal {
		std.notef("type the value, and then Ctrl-D")
	}
	in := newPatientReader(ctx, std.in)
	defer in.close()
	value, err := io.ReadAll(io.LimitReader(in, libtp.MaxValueSize+1))
	if len(value) > libtp.MaxValueSize {
		return nil, fmt.Errorf("%w: a value can have %d bytes", libtp.ErrTooLarge, libtp.MaxValueSize)
	}
	return value, err
}
