package trachoma_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/sample/amis/trachoma"
)

func Example() {
	untreated, err := trachoma.New(0.15, 1, 2020)
	if err != nil {
		log.Fatal(err)
	}
	treated := *untreated // the same community, with the same past
	if err := errors.Join(untreated.Run(2025, nil, nil), treated.Run(2025, trachoma.Annual(2021, 2025), nil)); err != nil {
		log.Fatal(err)
	}
	fmt.Println("treatment halves the disease:", treated.Prevalence().Disease < untreated.Prevalence().Disease/2)
	// Output: treatment halves the disease: true
}
