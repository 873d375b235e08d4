/*
 * Sleeping on one track of a lane. A producer publishes records, each for one of two waiters, and may stop at any time. Both
 * waiters are threads that sleep on the lane's tail, unless one of these says otherwise:
 *
 *   TASK         Waiter 1 is a task that waits for a condition.
 *   AWAITED      Waiter 1 is an awaited call, whose reply the thread may find and dispatch.
 *   NO_WORD      Waiter 0 gets no futex word, and is woken through the event loop.
 *   FUTEX_BELL   The lane is of the first revision, so that the producer can only wake a futex.
 *   OPENING      The lane opens while they wait. To be unparked is the same to them.
 *
 * Checked: when nothing can move any more, each waiter has had all that was published for it.
 */

#include "Shared/Basics.pml"

#ifndef RECORDS
#define RECORDS 3
#endif
#if defined(TASK) || defined(AWAITED) || defined(NO_WORD)
#define HAS_BELL
#endif

#define RECEIVERS_REASON 1
#define ALL_REASONS 1

byte PeerTail;                  /* TrackHeader.Tail of the producer */
byte Sleeps, BellRequests;      /* TrackHeader of the consumer */
byte addressee[RECORDS];        /* The ring */
bool isRung;                    /* Whether epoll has a ring to report. */

bool lanesLock;                 /* LaneSet.Lock */
byte head, seenPeerTail;        /* LaneRing */
byte arrived[2];                /* LaneCall._laneReply, as a count */
bool isRequested, wakesThreads; /* LaneBell */
bool hasAwaiter, isDue;         /* LaneCall.Awaiter, and whether it is on the list of AwaitedCalls._firstDue */
bool isAlarmDue;

#ifdef OPENING
bool isWatched, isOpen;         /* Whether LaneMerge.Watched has the lane, and whether the producer may use it. */
#else
#define isWatched true
#define isOpen true
#endif

byte unreceived[2];
hidden byte noWakeUpIsLost;

/* These reasons never change, and the broker has no part in this model. */
#define ReadReasons(condition, result) result = RECEIVERS_REASON
#define RequestDoorbell(reasons) skip

/* Not a WakeReasons bit: it marks the thread of FutexBell, which takes the place of thread 1 in the kernel's wait queue. */
#define ON_CHANGES 64

#ifdef FUTEX_BELL
bool futexBellLock, hasRequest, hasChanged;   /* FutexBell. `hasChanged` is whether Changes has moved since its thread looked. */
byte requestedTail;
#define MayMissRequests true

/* FutexBell.AskPeer and LaneRing.Arm */
inline AskPeer()
{
    Enter(futexBellLock);
#ifdef NEW_REQUEST_REPLACES_OLD
    requestedTail = PeerTail;
#else
    requestedTail = (hasRequest -> requestedTail : PeerTail);
#endif
    Step(); Sleeps++;
    hasRequest = true;
#ifndef CHANGE_IS_NOT_COUNTED
    Step(); hasChanged = true;
#endif
    Exit(futexBellLock);
    FutexWake(ON_CHANGES)
}
#else
#define MayMissRequests false

/* DescriptorBell.AskPeer and LaneRing.RequestBell */
inline AskPeer()
{
    Step(); BellRequests++
}
#endif

/* LaneBell.Request */
inline Request(forThread)
{
#ifdef STANDING_REQUEST_FORGETS_THREAD
    wakesThreads = wakesThreads || (forThread && !isRequested);
#else
    wakesThreads = wakesThreads || forThread;
#endif
    if
    :: !isRequested || MayMissRequests -> AskPeer(); isRequested = true
    :: else
    fi
}

/* LaneSet.ArmMessagesForThread and LaneRing.Arm. LaneCall.ArmForThread does the same without the lock. */
inline Arm(condition)
{
#if defined(NO_WORD) || defined(OPENING)
    Enter(lanesLock);
#endif
    if
#ifdef NO_WORD
    ::  isWatched && condition == 0 -> Request(true)
    ::  isWatched && condition != 0 ->
#else
    ::  isWatched ->
#endif
        Step(); expectedTail = PeerTail;
        Step(); Sleeps++;
        hasLane = true
    ::  else
    fi;
#if defined(NO_WORD) || defined(OPENING)
    Exit(lanesLock)
#endif
}

/* LaneSet.ArmMessagesForTasks and LaneCall.ArmForTasks */
inline ArmForTasks(condition)
{
    Enter(lanesLock);
    if
    :: isWatched -> Request(false)
    :: else
    fi;
    Exit(lanesLock)
}

/* AwaitedCalls.OnAnswered, if the call has its reply. */
inline NoteAnswer()
{
    if
    :: hasAwaiter && arrived[1] > 0 -> hasAwaiter = false; isDue = true
    :: else
    fi
}

/* Lane.DispatchReplies. The step before its first read of the tail is the caller's. */
inline DispatchReplies()
{
    do
    ::  !isWatched || head == PeerTail -> break
    ::  else ->
        seenPeerTail = PeerTail;    /* LaneRing.TryRefresh */
        do
        :: head != seenPeerTail -> arrived[addressee[head]]++; addressee[head] = 0; head++
        :: else -> break
        od;
        NoteAnswer();
        Step()
    od
}

/* LaneCall.IsMet and FindOutcome */
inline IsMet(waiter, result)
{
    Enter(lanesLock);
    if
    :: arrived[waiter] == 0 -> DispatchReplies()
    :: else
    fi;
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

#ifdef AWAITED
/* The opposite of AwaitedCalls.IsEmpty. A call that another thread has answered still counts. */
#ifdef DUE_CALL_IS_NOT_COUNTED
#define HasCalls hasAwaiter
#else
#define HasCalls (hasAwaiter || isDue)
#endif

/* AwaitedCalls.FindDue, TakeDue and End, and the release of the lock between them. */
inline EndDue()
{
    if
    :: hasAwaiter -> DispatchReplies()
    :: else
    fi;
    isOver = isDue; isDue = false;
    Exit(lanesLock);
    if
    :: isOver -> isOver = false; Take(1); isComplete[1] = true
    :: else
    fi
}

/* AwaitedCalls.Arm, which begins with Collect. */
inline ArmCalls()
{
    Step();
    if
    :: HasCalls -> Enter(lanesLock); EndDue()
    :: else
    fi;
    Step();
    if
    ::  HasCalls ->
        Enter(lanesLock);
        Request(false);
#ifdef CALLS_ARE_NOT_LOOKED_AT_AGAIN
        Exit(lanesLock)
#else
        Step(); EndDue()
#endif
    ::  else
    fi
}
#else
#define ArmCalls() skip
#endif

#include "Shared/BlockingWaiters.pml"
#include "Shared/AsyncWaiters.pml"

/* LaneRing.TryPublish, on a lane that stays open. */
inline TryPublish()
{
#ifdef REQUESTS_READ_EARLY
    Step(); requests = BellRequests;
#endif
#ifdef FAULT_1
    /* As in release 0.1.0. */
    Step(); PeerTail++;
    Step(); sleeps = Sleeps;
    if
    :: sleeps != wokenAtSleep -> wokenAtSleep = sleeps; sleeps = 0; FutexWake(ON_TAIL)
    :: else -> sleeps = 0
    fi;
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
    fi;
#endif
#if defined(HAS_BELL) && !defined(FUTEX_BELL)
#ifndef REQUESTS_READ_EARLY
    Step(); requests = BellRequests;
#endif
    if
    :: requests != rungAtRequest -> rungAtRequest = requests; requests = 0; Step(); isRung = true
    :: else -> requests = 0
    fi
#endif
}

active proctype Producer()
{
    byte earlierSleeps, sleeps, wokenAtSleep, requests, rungAtRequest;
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
#if defined(TASK) || defined(AWAITED)
active proctype Thread()
#else
active [2] proctype Thread()
#endif
{
    SLEEP_LOCALS;
    byte waiter = _pid - 2;
    atomic {
        do
        :: Sleep(waiter, waiter); Take(waiter)
        od
    }
}

#if defined(TASK) || defined(AWAITED)
active proctype Task()
{
    TASK_LOCALS;
    atomic {
        do
#ifdef TASK
        ::  WaitAsync(1); Take(1)
#else
        ::  /* AwaitedCalls.FinishAsync */
            Enter(lanesLock);
            hasAwaiter = true;
#ifndef EARLY_REPLY_IS_MISSED
            NoteAnswer();
#endif
            Exit(lanesLock);
            Execute();
            isComplete[1] -> isComplete[1] = false
#endif
        od
    }
}
#endif

/* LaneBell.OnRung */
inline OnRung()
{
    Enter(lanesLock);
    if
    ::  !isRequested -> Exit(lanesLock)
    ::  else ->
        isOver = wakesThreads; wakesThreads = false;
#ifndef REQUEST_ENDS_LATE
        isRequested = false;
#endif
        Exit(lanesLock);
        if
        :: isOver -> isOver = false; WakeAll()
        :: else
        fi;
        Execute();
#ifdef REQUEST_ENDS_LATE
        Enter(lanesLock);
        isRequested = false;
        Exit(lanesLock)
#endif
    fi
}

#ifdef HAS_BELL
/* EventLoop.Run */
active proctype EventLoop()
{
    TASK_LOCALS;
    atomic {
        do
        ::  Step();
            if
            :: isRung -> isRung = false; OnRung()
            :: isAlarmDue -> isAlarmDue = false; Execute()
            fi
        od
    }
}
#endif

#ifdef FUTEX_BELL
/* FutexBell.Run and TryRingOne */
active proctype BellThread()
{
    TASK_LOCALS;
    byte expectedTail;
    bool hasLane;
    atomic {
        do
        ::  Enter(futexBellLock);
            hasChanged = false;
            if
            ::  hasRequest && PeerTail != requestedTail -> hasRequest = false; requestedTail = 0; Exit(futexBellLock); OnRung()
            ::  else ->
                hasLane = hasRequest; expectedTail = requestedTail;
                Exit(futexBellLock);
                Step();
                if
                :: hasChanged || (hasLane && PeerTail != expectedTail)
                :: else -> sleepsFor[1] = ON_CHANGES | (hasLane -> ON_TAIL : 0)
                fi;
                hasLane = false; expectedTail = 0;
                sleepsFor[1] == 0
            fi
        od
    }
}
#endif

#ifdef OPENING
/* The end of LaneMaintenance.TryConnectAsync, or LaneSet.OnMessageThroughBroker. */
active proctype Opener()
{
    atomic {
        Enter(lanesLock);
        isWatched = true;
        Exit(lanesLock);

        /* An unparked lane is usable at once. For a new one that comes later, which allows no more than this does. */
        isOpen = true;

        /* LaneSet.WakeWaiters */
#ifndef NEW_LANE_WAKES_NO_THREAD
        WakeAll();
#endif
#ifndef NEW_LANE_WAKES_NO_TASK
        Step(); isAlarmDue = true
#endif
    }
}
#endif

active proctype AtRest()
{
    atomic { timeout -> Check(noWakeUpIsLost, unreceived[0] == 0 && unreceived[1] == 0) }
}
