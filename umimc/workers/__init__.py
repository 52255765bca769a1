"""Running a function on tasks: in this process, on local processes, or on a cluster.

- A local process lasts for the whole run, so a model can cache what it builds. It then ends as a
  Python program does: prints are kept, and `atexit` handlers have 30 seconds to run.
- Each worker loads the problem once. An executor that you pass in is never shut down.
- Before its first batch, each other process must draw the same few inputs as the caller, up to
  rounding, or the run ends with a `UmimcError`. For this an `inputs` function gets two more calls
  in the caller, and one in each worker. The model itself is not checked.
- SciPy pickles and copies `scipy.stats.Normal(mu=…, sigma=…)` as N(0, 1). Importing umimc fixes
  that class for the whole process.
- All indices of a stage run together, the most expensive first, with a few batches in flight for
  each worker. The draws of a random tail follow them.
- A vectorised model gets few, large calls. Random samples are cut into about eight to sixteen parts
  of a stage, of no fewer than 256 samples, and a net is cut only to fit in memory. Nets of one
  index share a call: up to 256 points if the run has workers, a checkpoint or a `time_limit`, and
  otherwise as many as fit in memory. A call stays on one worker, so give a small `batch_size` to a
  slow model, or to keep more workers busy.

On Ctrl-C or an error, a busy local process has two seconds to unwind and clean up (none on
Windows), and is then killed with the programs that it started. On your own executor, waiting
batches are cancelled and running ones go on to their end. In series, compiled code must return
before Python sees the signal.
"""
