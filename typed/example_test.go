package typed_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/typed"
)

type User struct{ Name, City string }

func Example() {
	dir, err := os.MkdirTemp("", "users")
	if err == nil {
		err = errors.Join(listUsers(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// 1 Ada
	// 3 Kim
}

func listUsers(ctx context.Context, dir string) (err error) {
	env, err := libtp.Open(dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.Close()) }()
	users, err := typed.Open(ctx, env, "users", typed.Int[int](), typed.JSON[User]())
	if err != nil {
		return err
	}
	byCity, err := typed.OpenIndex(ctx, env, users, "city", typed.String[string](),
		func(_ int, u User) []string { return []string{u.City} })
	if err != nil {
		return err
	}
	return env.Update(ctx, func(tx *libtp.Tx) error {
		for i, u := range []User{{"Ada", "London"}, {"Noor", "Lahore"}, {"Kim", "London"}} {
			if err := users.Put(tx, i+1, u); err != nil {
				return err
			}
		}
		for id, u := range byCity.Find(tx, "London") {
			fmt.Println(id, u.Name)
		}
		return nil
	})
}
