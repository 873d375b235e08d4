/*
 * Sleeping on a lane. A producer publishes records, each for one of two waiters, and may stop at any time. Waiter 0 is a thread.
 * Waiter 1 is a thread too or, with TASK, a task that the LaneWatcher serves. With OPENING the lane opens while they wait.
 *
 * Checked: when nothing can move any more, each waiter has had all that was published for it.
 */

#include "Shared/Basics.pml"

#ifndef RECORDS
#define RECORDS 3
#endif

/* The conditions 0 and 1 are those of the waiters. */
#define WATCHER 2

#define RECEIVERS_REASON 1
#define ALL_REASONS 1

byte PeerTail;                  /* TrackHeader.Tail of the producer */
byte Sleeps;                    /* TrackHeader.Sleeps of the consumer */
byte addressee[RECORDS];        /* The ring */

bool lanesLock;                 /* LaneSet.Lock */
byte head, seenPeerTail;        /* LaneRing */
byte arrived[2];                /* LaneCall._laneReply, as a count */

#ifdef OPENING
bool isActive, isOpen;          /* Whether LaneSet.Active has the lane, and whether the producer may use it. */
#define StepForActive() Step()
#else
#define isActive true
#define isOpen true
#define StepForActive() skip
#endif

bool watcherLock, isRunning;    /* LaneWatcher */
bool isThreadStarting;
byte seenSum;

byte unreceived[2];
hidden byte noWakeUpIsLost;

/* These reasons never change, and the broker has no part in this model. */
#define ReadReasons(condition, result) result = RECEIVERS_REASON
#define RequestDoorbell(reasons) skip

/* LaneSet.Arm and LaneRing.Arm */
inline Arm(condition)
{
    StepForActive();
    if
    ::  isActive ->
        Step(); expectedTail = PeerTail;
        Step(); Sleeps++;
        hasLane = true
    ::  else
    fi
}

/* Whoever looks hands each record that has been seen to its waiter, until it has its own. */
inline HandOn(waiter)
{
    do
    :: arrived[waiter] == 0 && head != seenPeerTail -> arrived[addressee[head]]++; addressee[head] = 0; head++
    :: else -> break
    od
}

/* LaneCall.FindOutcome */
inline FindOutcome(waiter, result)
{
    Enter(lanesLock);
    HandOn(waiter);
    do
    ::  arrived[waiter] > 0 || !isActive -> break
    ::  else ->
        seenPeerTail = PeerTail;    /* LaneRing.TryRefresh */
        if
        :: head == seenPeerTail -> break
        :: else -> HandOn(waiter)
        fi;
        if
        :: arrived[waiter] == 0 -> Step()
        :: else
        fi
    od;
    result = arrived[waiter] > 0;
    Exit(lanesLock)
}

/* LaneCall.TryEnd */
inline Take(waiter)
{
    Enter(lanesLock);
    arrived[waiter]--; unreceived[waiter]--;
    Exit(lanesLock)
}

/* LaneWatcher.SumOfTails */
inline SumOfTails(sum)
{
    StepForActive();
    if
    :: isActive -> Step(); sum = PeerTail
    :: else -> sum = 0
    fi
}

inline IsMet(condition, result)
{
    if
    :: condition == WATCHER -> SumOfTails(tails); result = tails != seenSum; tails = 0
    :: else -> FindOutcome(condition, result)
    fi
}

/* LaneWatcher.IsNeeded */
inline IsNeeded(result)
{
    StepForActive();
    if
    :: isActive -> Step(); result = waiterCount > 0
    :: else -> result = false
    fi
}

/* LaneWatcher.StartIfNeeded */
inline StartWatcherIfNeeded()
{
    IsNeeded(isNeeded);
    if
    ::  isNeeded ->
        Enter(watcherLock);
        isThreadStarting = isThreadStarting || !isRunning;
        isRunning = true; isNeeded = false;
        Exit(watcherLock)
    ::  else
    fi
}

#include "Shared/BlockingWaiters.pml"
#include "Shared/AsyncWaiters.pml"

/* LaneRing.TryPublish, on a lane that stays open. */
inline TryPublish()
{
#ifdef FAULT_1
    /* As in release 0.1.0. */
    Step(); PeerTail++;
    Step(); sleeps = Sleeps;
    if
    :: sleeps != wokenAtSleep -> wokenAtSleep = sleeps; sleeps = 0; FutexWake(ON_TAIL)
    :: else -> sleeps = 0
    fi
#else
    Step(); earlierSleeps = Sleeps;
    Step(); PeerTail++;
#ifdef SLEEPS_READ_ONCE
    sleeps = earlierSleeps;
#else
    Step(); sleeps = Sleeps;
#endif
    if
    :: sleeps != wokenAtSleep -> wokenAtSleep = earlierSleeps; sleeps = 0; earlierSleeps = 0; FutexWake(ON_TAIL)
    :: else -> sleeps = 0; earlierSleeps = 0
    fi
#endif
}

active proctype Producer()
{
    byte earlierSleeps, sleeps, wokenAtSleep;
    atomic {
        isOpen;
        do
        ::  PeerTail < RECORDS ->
            /* LaneRing.Append */
            if
            :: addressee[PeerTail] = 0
            :: addressee[PeerTail] = 1
            fi;
            unreceived[addressee[PeerTail]]++;
            TryPublish()
        ::  break
        od
    }
}

/* The _pid of a thread follows those of the scheduler and the producer. */
#ifdef TASK
active proctype Thread()
#else
active [2] proctype Thread()
#endif
{
    SLEEP_LOCALS;
    byte tails;
    byte waiter = _pid - 2;
    atomic {
        do
        :: Sleep(waiter, waiter, false); Take(waiter)
        od
    }
}

#ifdef TASK
active proctype Task()
{
    TASK_LOCALS;
    byte tails;
    bool isNeeded;
    atomic {
        do
        :: WaitAsync(1); Take(1)
        od
    }
}

/* LaneWatcher.Run, for each thread that is started. */
active proctype Watcher()
{
    SLEEP_LOCALS;
    TASK_LOCALS;
    byte tails;
    bool wasUseful, isNeeded;
    atomic {
        do
        ::  isThreadStarting -> isThreadStarting = false;
            do
            ::
#ifndef SUM_READ_LATE
                SumOfTails(seenSum);
#endif
                IsNeeded(wasUseful);
                Execute();
#ifdef SUM_READ_LATE
                SumOfTails(seenSum);
#endif
                IsNeeded(isNeeded);
                Sleep(1, WATCHER, !isNeeded);
                seenSum = 0; isNeeded = false;
                if
                ::  wasUseful -> wasUseful = false
                ::  else ->
                    /* TryStop */
                    Enter(watcherLock);
                    IsNeeded(isRunning);
                    Exit(watcherLock);
                    if
                    :: isRunning
                    :: else -> break
                    fi
                fi
            od
        od
    }
}
#endif

#ifdef OPENING
/* The end of LaneMaintenance.TryConnectAsync. */
active proctype Upkeep()
{
    bool isNeeded;
    atomic {
        Enter(lanesLock);
        isActive = true;
        Exit(lanesLock);

        /* LaneWatcher.OnLanesChanged */
#ifndef NEW_LANE_WAKES_NOBODY
        WakeAll();
#endif
        StartWatcherIfNeeded();

        /* ReadyLane. The broker's wake-up for the open lane is left out: the producer does not wait for it. */
        Step(); isOpen = true
    }
}
#endif

active proctype AtRest()
{
    atomic { timeout -> Check(noWakeUpIsLost, unreceived[0] == 0 && unreceived[1] == 0) }
}
