package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var delCommand = command{
	name:     "del",
	usage:    "DIR TABLE KEY [VALUE]",
	summary:  "Delete a key, or one of its values",
	details:  "With VALUE, only a record with that value is deleted. If there is nothing to delete, the exit code is 3.",
	examples: []string{"libtp del ./db fruit apple", "libtp del ./db drinks tea oolong"},
	define: func(flags *pflag.FlagSet) action {
		force := flags.BoolP("force", "f", false, "succeed if the key is not there")
		notation, opener := notationFlags(flags), envFlags(flags, toWrite)
		return func(ctx context.Context, _ streams, args []string) error {
			return opener.update(ctx, args[0], func(tx *libtp.Tx) error {
				t, err := tx.OpenTable(args[1])
				if err != nil {
					return err
				}
				if err := deleteRecord(tx, t, notation, args[2:]); !*force || !errors.Is(err, libtp.ErrNotFound) {
					return err
				}
				return nil
			})
		}
	},
}

func deleteRecord(tx *libtp.Tx, t *libtp.Table, n *notation, args []string) error {
	key, err := n.parseKey(args[0], isNumbered(t))
	if err != nil {
		return err
	}
	switch _, err := t.GetForUpdate(tx, key); {
	case errors.Is(err, libtp.ErrNotFound):
		return keyNotFound(args[0], t.Name())
	case err != nil:
		return err
	case len(args) == 1:
		return t.Delete(tx, key)
	}
	unwanted, err := n.parse(args[1])
	if err != nil {
		return err
	}
	for s := settingsOf(t); len(unwanted) < s.Length; {
		unwanted = append(unwanted, s.Pad)
	}
	for value := range t.Values(tx, key) {
		if string(value) == string(unwanted) {
			return t.DeletePair(tx, key, unwanted)
		}
	}
	if err := tx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("%w: the key %.100q has no value %.100q", libtp.ErrNotFound, args[0], args[1])
}
