package pipeline_test

import (
	"fmt"
	"log"

	"github.com/epicascade/epicascade/sample/amis/pipeline"
)

// Opening checks and groups the districts of the input that `trachoma example` writes. Run would then fit them.
func ExampleOpen() {
	p, err := pipeline.Open("../../../cmd/trachoma/example/params.yaml")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("districts in each job:", p.JobSizes())
	// Output: districts in each job: [2 2 2 1]
}
