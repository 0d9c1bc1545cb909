#!/bin/bash
# One process for each GPU, on two nodes: sbatch scripts/coverage.slurm
# A job that is requeued or submitted again goes on from the checkpoint in --out.
#SBATCH --job-name=jaxorbit
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=01:00:00
#SBATCH --requeue

srun jaxorbit coverage --config expt3 --trials 10000000 --distributed --out runs/expt3
