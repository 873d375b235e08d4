/*
 * The hand-over of waits between the poller and the event loop: Poller.cs, PollingRun.cs and AsyncWaiters.cs. There are two
 * waits, both on one channel or, with CHANNELS=2, on one each. The second is begun by a thread of its own or, with CHAINED, by
 * the polled continuation of the first. A continuation may block for ever, and the pool may never start or resume a run. What the
 * event loop completes counts as done, since no poller could help if the pool did not run it. LaneWakeUp.pml has arming in full.
 *
 * Checked: each wait that is over completes exactly once. A run that is kept from ending is about to take what keeps it: one that
 * looped without looking would never be dismissed.
 */

#include "Shared/Basics.pml"

#ifndef CHANNELS
#define CHANNELS 1
#endif

/* Sets of waits, of channels and of runs are bit masks. */
#define Bit(member) (1 << (member))
#define ChannelOf(wait) ((wait) % CHANNELS)
#define WaitsOf(channel) (CHANNELS == 1 -> 3 : Bit(channel))
#define Lowest(set) (((set) & 1) -> 0 : 1)

/* The channels. A peer that ends a wait rings if it was asked to. */
byte waits;                     /* ConditionWaits._waits */
byte isPolled;                  /* AsyncWaiters.IsPolled */
byte over, requested, rung;

/* Poller. Each wait starts at most one run. `hasProgressed` is whether _progress differs from _checkedProgress. */
bool pollerLock, hasArrivals, hasProgressed, isAlarmSet;
byte adopted, arrivals, current = NONE, spare = NONE, runCount;

/* PollingRun, and the runs in the pool's queue. */
byte ready[2], polled[2], queued;

byte begun, completed;
hidden byte completesOnce, everyWaitCompletes, adoptedWaitsArePolled;

#define LOCALS byte ended, started

inline Complete(set)
{
    Check(completesOnce, (completed & (set)) == 0);
    completed = completed | (set)
}

/* ConditionWaits.EndThoseOver, which leaves the waits in `ended`. */
inline EndThoseOver(channel)
{
    ended = waits & over & WaitsOf(channel);
    waits = waits & ~ended
}

/* AsyncWaiters.Arm. To ask for the ring and to look once more is one step here. */
inline Arm(channel)
{
    Step();
    EndThoseOver(channel);
    requested = requested | ((waits & WaitsOf(channel)) != 0 -> Bit(channel) : 0);
    Complete(ended); ended = 0
}

/* Poller.TryAdopt, where polling is worth trying. */
inline TryAdopt(channel)
{
    Enter(pollerLock);
    started = NONE;
    if
    ::  (isPolled & Bit(channel)) == 0 ->
        hasArrivals = true;
        Step(); isPolled = isPolled | Bit(channel);
        adopted = adopted | Bit(channel); arrivals = arrivals | Bit(channel);
        if
        ::  current == NONE ->
            if
            :: spare == NONE -> started = runCount; runCount++
            :: else -> started = spare; spare = NONE
            fi;
            Step(); current = started
        ::  else
        fi
    ::  else
    fi;
    Exit(pollerLock);
    if
    ::  started != NONE ->
        Step(); hasProgressed = true;
#ifndef RUN_IS_NOT_WATCHED
        Step(); isAlarmSet = true;
#endif
        Step(); queued = queued | Bit(started)
    ::  else
    fi;
    started = 0
}

/* AsyncWaiters.PollAsync or WaitAsync, with Watch */
inline BeginWait(wait)
{
#ifdef WAIT_IS_ADDED_LATE
    Step(); started = isPolled;
    Step(); waits = waits | Bit(wait); begun = begun | Bit(wait);
#else
    Step(); waits = waits | Bit(wait); begun = begun | Bit(wait);
    Step(); started = isPolled;
#endif
    if
    :: (started & Bit(ChannelOf(wait))) != 0 -> started = 0
    :: (started & Bit(ChannelOf(wait))) == 0 -> started = 0; TryAdopt(ChannelOf(wait))
    :: (started & Bit(ChannelOf(wait))) == 0 -> started = 0; Arm(ChannelOf(wait))
    fi
}

#include "Poller/PollingRun.pml"

/* PollingRun.HandReadyTasksToPool */
inline HandReadyTasksToPool()
{
    do
    ::  Step();
        if
        :: ready[stalled] == 0 -> break
        :: else -> ended = Bit(Lowest(ready[stalled])); ready[stalled] = ready[stalled] & ~ended; Complete(ended); ended = 0
        fi
    od
}

/* Poller.DismissRun */
inline DismissRun()
{
#ifdef TASKS_ARE_TAKEN_BEFORE_DISMISSAL
    if
    :: current != NONE -> stalled = current; HandReadyTasksToPool()
    :: else
    fi;
#endif
    Enter(pollerLock);
    stalled = current; current = NONE;
    if
    ::  stalled != NONE ->
        orphans = adopted; adopted = 0; arrivals = 0;
        Step(); isPolled = isPolled & ~orphans;
        Exit(pollerLock);
#if !defined(READY_TASKS_STAY_WITH_RUN) && !defined(TASKS_ARE_TAKEN_BEFORE_DISMISSAL)
        HandReadyTasksToPool();
#endif
        do
        :: orphans != 0 -> Arm(Lowest(orphans)); orphans = orphans & (orphans - 1)
        :: else -> break
        od
    ::  else -> Exit(pollerLock)
    fi;
    stalled = 0
}

/* EventLoop.Run. The alarm may go off at any time, since any thread may pause for a millisecond. */
active proctype EventLoop()
{
    byte ended, channel, stalled, orphans;
    atomic {
        do
        ::  Step();
            if
            ::  rung != 0 ->
                /* AsyncWaiters.Execute */
                channel = Lowest(rung); rung = rung & ~Bit(channel);
                Step();
                if
                :: (isPolled & Bit(channel)) == 0 -> Arm(channel)
                :: else
                fi;
                channel = 0
            ::  isAlarmSet ->
                /* Poller.OnAlarm */
                isAlarmSet = false;
                Step();
                if
                :: hasProgressed -> hasProgressed = false; Step(); isAlarmSet = true
                :: else -> DismissRun()
                fi
            fi
        od
    }
}

active proctype Program()
{
    LOCALS;
    atomic { BeginWait(0) }
}

#ifndef CHAINED
active proctype OtherProgram()
{
    LOCALS;
    atomic { BeginWait(1) }
}
#endif

inline End(wait)
{
    over = over | Bit(wait);
    rung = rung | (requested & Bit(ChannelOf(wait)));
    requested = requested & ~Bit(ChannelOf(wait))
}

/* The peers end the waits in any order, and may stop at any time. */
active proctype Peers()
{
    do
    :: atomic { (begun & ~over & Bit(0)) != 0 -> End(0) }
    :: atomic { (begun & ~over & Bit(1)) != 0 -> End(1) }
    :: break
    od
}

active proctype AtRest()
{
    atomic { timeout -> Check(everyWaitCompletes, completed == over) }
}
