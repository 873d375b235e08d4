/*
 * What all models use.
 *
 * Step() comes before each read or write of a word that another thread can touch at the same time, and before each system call.
 * There any other process may run, for any length of time. The body of a process is otherwise atomic, since the order of private
 * work, and of work under a lock, changes nothing and would multiply the states.
 *
 * An inline has the name of the C# member that it models, and returns its result in a variable. A variable that is of no more
 * use is set to 0, so that equal states are seen as equal.
 */

#define NONE 255

/* A process that sends on a rendezvous channel loses its atomicity, and regains it with its next statement. */
chan preemption = [0] of { bit };

#define Step() preemption ! 0

active proctype Scheduler()
{
    do
    :: preemption ? _
    od
}

/* The name is that of a hidden variable, so that spin prints it when the check fails. */
#define Check(name, condition) name = (condition); assert(name)

/* This step also serves the first access under the lock: a thread that finds the lock taken can only wait. */
inline Enter(lock)
{
    Step(); !lock -> lock = true
}

/* For the same reason this needs no step. */
inline Exit(lock)
{
    lock = false
}
