/** Ctrl-Z reaches only the launcher, as ranks run in sessions of their own. This stops and continues them with it. */

type SignalRanks = (signal: NodeJS.Signals) => void;

const jobs = new Set<SignalRanks>();

function suspend(): void {
  // Linux drops SIGTSTP for a process group that no shell controls, but never SIGSTOP.
  for (const signalRanks of jobs) signalRanks('SIGSTOP');
  process.kill(process.pid, 'SIGSTOP');
  // This process gets here when it is continued.
  for (const signalRanks of jobs) signalRanks('SIGCONT');
}

/** Makes a job follow Ctrl-Z, until the result is called. `signalRanks` must have sent its signal when it returns. */
export function followSuspension(signalRanks: SignalRanks): () => void {
  if (jobs.size === 0) process.on('SIGTSTP', suspend);
  jobs.add(signalRanks);
  return () => {
    jobs.delete(signalRanks);
    if (jobs.size === 0) process.off('SIGTSTP', suspend);
  };
}
