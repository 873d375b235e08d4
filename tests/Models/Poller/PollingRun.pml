/* A run of the poller on the thread pool: PollingRun.cs, and the members of Poller that it calls. */

/* Poller.TakeArrival, until it returns null. */
inline TakeArrivals()
{
    do
    ::  Step();
        if
        :: !hasArrivals -> break
        :: else
        fi;
        Enter(pollerLock);
#ifdef DISMISSED_RUN_TAKES_ARRIVALS
        channels = arrivals;
#else
        channels = (current == me -> arrivals : 0);
#endif
        if
        ::  channels == 0 -> Exit(pollerLock); break
        ::  else ->
            polled[me] = polled[me] | Bit(Lowest(channels)); arrivals = channels & (channels - 1);
            hasArrivals = arrivals != 0; channels = 0;
            Exit(pollerLock)
        fi
    od
}

/* Poller.Release, and the removal from _polled. */
inline Release(channel)
{
    polled[me] = polled[me] & ~Bit(channel);
#ifdef ARMED_BEFORE_RELEASE
    Arm(channel);
#endif
    Enter(pollerLock);
    if
    ::  current == me ->
        adopted = adopted & ~Bit(channel); isPolled = isPolled & ~Bit(channel);
        Exit(pollerLock);
#ifndef ARMED_BEFORE_RELEASE
        Arm(channel)
#endif
    ::  else -> Exit(pollerLock)
    fi
}

/* Waits that are not over may have been idle for long enough. */
inline PollAll()
{
    TakeArrivals();
    channels = polled[me];
    do
    ::  channels == 0 -> break
    ::  else ->
        Step(); EndThoseOver(Lowest(channels));
        if
        :: ended != 0 -> ready[me] = ready[me] | ended; ended = 0; hasFound = true
        :: ended == 0 -> Release(Lowest(channels))
        :: ended == 0
        fi;
        channels = channels & (channels - 1)
    od
}

/* A task that goes to the pool is like one whose continuation returns at once. */
inline RunReadyTasks()
{
    do
    ::  Step();
        if
        :: ready[me] == 0 -> break
        :: else -> task = Bit(Lowest(ready[me]))
        fi;
#ifdef TASK_IS_DEQUEUED_LATE
        Step();
#endif
        ready[me] = ready[me] & ~task;
        Step(); Complete(task);
        if
#ifndef DISMISSED_RUN_RUNS_TASKS
        ::  current != me -> task = 0
        ::  else ->
#else
        ::
#endif
#ifdef CHAINED
            if
            :: task == Bit(0) -> task = 0; BeginWait(1)
            :: else
            fi;
#endif
            task = 0;
            if
            :: goto blocked
            :: skip
            fi;
            Step();
            if
            :: current == me -> Step(); hasProgressed = true
            :: else
            fi
        fi
    od
}

/* Poller.TryEnd */
inline TryEnd()
{
    Enter(pollerLock);
    Check(adoptedWaitsArePolled, current != me || adopted == (hasArrivals -> arrivals : 0));
    if
#ifdef RUN_ENDS_DESPITE_ARRIVALS
    :: current == me -> current = NONE; spare = me
#else
    :: current == me && adopted == 0 -> current = NONE; spare = me
#endif
    :: else
    fi;
    hasEnded = current != me;
    Exit(pollerLock)
}

/*
 * Execute, for each of the two runs. A run that gives way to the pool's other work is one that pauses between two passes, perhaps
 * for ever. The _pid of a run follows the scheduler's.
 */
active [2] proctype Run()
{
    LOCALS;
    byte me = _pid - 1;
    byte channels, task;
    bool hasFound, hasEnded;
    atomic {
        do
        ::  (queued & Bit(me)) != 0 -> queued = queued & ~Bit(me);
            do
            ::  goto blocked
            ::  Step();
                if
                :: current != me -> break
                :: else -> Step(); hasProgressed = true
                fi;
                PollAll();
                if
                ::  hasFound -> hasFound = false; RunReadyTasks()
                ::  !hasFound
                ::  !hasFound ->
                    /* ReleaseAll */
                    channels = polled[me];
                    do
                    :: channels != 0 -> Release(Lowest(channels)); channels = channels & (channels - 1)
                    :: else -> break
                    od;
                    TryEnd();
                    if
                    :: hasEnded -> hasEnded = false; break
                    :: else
                    fi
                fi
            od
        od;
blocked:
        skip
    }
}
