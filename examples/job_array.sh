#!/bin/bash
#SBATCH --time=01:00:00
# One task of a job array:  sbatch --array=0-9 job_array.sh requests-1.csv 10
# Of the rows in the file, it solves every tenth. SOLVER is the folder of decay_solver.py.
set -euo pipefail
requests=$1 tasks=$2 task=$SLURM_ARRAY_TASK_ID
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
outputs=outputs/$(basename "$requests" .csv)-$task.csv
mkdir -p outputs
echo "id,output" >> "$outputs"

awk -v tasks="$tasks" -v task="$task" 'NR > 1 && (NR - 2) % tasks == task' "$requests" |
while IFS=, read -r id level start rate; do
    echo "$start $rate" > "$work/case.txt"
    rm -f "$work/solution.txt"  # or the last row's answer could pass for this one's
    status=0
    "${PYTHON:-python3}" -S "${SOLVER:-.}/decay_solver.py" --steps $((2 ** level)) \
        "$work/case.txt" "$work/solution.txt" < /dev/null || status=$?
    case $status in
        0) if [ -s "$work/solution.txt" ]; then
               echo "$id,$(cat "$work/solution.txt")" >> "$outputs"
           else
               echo "The solver wrote nothing for $id, so it will be asked for again." >&2
           fi ;;
        3) echo "$id,nan" >> "$outputs" ;;  # the solver says that this sample has no solution
        *) exit "$status" ;;  # it was killed, or never ran: tell nothing, and it is asked again
    esac
done
