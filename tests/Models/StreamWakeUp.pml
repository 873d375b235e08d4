/*
 * Sleeping on a link. Two threads of a subscriber wait for samples, unless one of these says otherwise:
 *
 *   ROOM     They are threads of a publisher, each with a loan, and the subscriber holds them back with a queue of depth 1.
 *   TRYING   With ROOM: waiter 0 never waits. It may call TryPublish, and may stop with its loan open.
 *   TASK     Waiter 1 is a task.
 *
 * The other end may stop at any time.
 *
 * Checked: when nothing can move any more, nobody waits for a sample or for room that is there.
 */

#include "Shared/Basics.pml"

#ifndef SAMPLES
#define SAMPLES 2
#endif

#define STREAM_REASON 1
#define ALL_REASONS 1

#ifdef ROOM
#define QUEUED_AT_FIRST 1
#else
#define QUEUED_AT_FIRST 0
#endif

byte Head, Tail = QUEUED_AT_FIRST;  /* LinkHeader. Tail also stands for the stamps. */
byte PeerTail;                  /* LinkSleepers.WakeSequence of the waiting end, by the name that BlockingWaiters.pml uses. */
bool WantsFutex, WantsBell;     /* LinkSleepers */
bool isRung, isAlarmDue;

bool portLock;
byte head;                      /* QueueWriter */
bool hasFullLink;               /* Whether PublisherPort._fullLink is set. */
byte loans;

bool isWaiting[2];
hidden byte noWakeUpIsLost;

/* The broker has no part in this model. */
#define ReadReasons(condition, result) result = STREAM_REASON
#define RequestDoorbell(reasons) skip
#define ArmCalls() skip

#ifdef ROOM
#define HasAwaitedLink hasFullLink
#define IsFull (Tail != head)
#define CouldGoOn (Tail == Head)

/* PublisherPort.IsMet and QueueWriter.MayHaveRoom */
inline IsMet(condition, result)
{
    Step(); result = !hasFullLink;
    if
    ::  !result ->
        Step(); result = Head != head;
#ifndef ROOM_IS_TOLD_BY_HEAD_ALONE
        Step(); result = result || !IsFull
#endif
    ::  else
    fi
}
#else
#define HasAwaitedLink true
#define CouldGoOn (Tail != Head)

/* SubscriberPort.IsMet and QueueReader.HasSample */
inline IsMet(condition, result)
{
    Step(); result = Tail != Head
}
#endif

/* Port.ArmForThread and LinkWakeUps.ArmForThread */
inline Arm(condition)
{
    Enter(portLock);
    if
    ::  HasAwaitedLink ->
#ifdef FLAG_IS_SET_BEFORE_READING
        WantsFutex = true;
        Step(); expectedTail = PeerTail;
#else
        expectedTail = PeerTail;
        Step(); WantsFutex = true;
#endif
        hasLane = true
    ::  else
    fi;
    Exit(portLock)
}

/* Port.ArmForTasks and LinkWakeUps.ArmForTasks */
inline ArmForTasks(condition)
{
    Enter(portLock);
    WantsBell = WantsBell || HasAwaitedLink;
    Exit(portLock)
}

#include "Shared/BlockingWaiters.pml"
#include "Shared/AsyncWaiters.pml"

/* LinkWakeUps.WakePeer */
inline WakePeer()
{
    Step();
    if
    ::  WantsFutex ->
#ifdef FLAG_IS_CLEARED_LATE
        Step(); PeerTail++;
        FutexWake(ON_TAIL);
        Step(); WantsFutex = false
#else
        Step(); WantsFutex = false;
        Step(); PeerTail++;
        FutexWake(ON_TAIL)
#endif
    ::  else
    fi;
#ifdef TASK
    Step();
    if
#ifdef BELL_FLAG_IS_CLEARED_LATE
    :: WantsBell -> Step(); isRung = true; Step(); WantsBell = false
#else
    :: WantsBell -> Step(); WantsBell = false; Step(); isRung = true
#endif
    :: else
    fi
#endif
}

#ifdef ROOM
#ifdef FIRST_FULL_LINK_WAKES_NOBODY
#define WakesOthers (hasFullLink && !IsFull)
#else
#define WakesOthers (hasFullLink != IsFull)
#endif

/* PublisherPort.Loan, which collects. */
inline Begin(waiter)
{
    Enter(portLock);
    seenHead = Head;
    Step(); head = seenHead; seenHead = 0; loans++;
    Exit(portLock)
}

/* PublisherPort.HandOver and IsHeldBack */
inline TryFinish(waiter)
{
    Enter(portLock);
    seenHead = Head;
    Step(); head = seenHead; seenHead = 0;
    Step();
    if
    :: WakesOthers && loans > 1 -> hasFullLink = IsFull; WakeAll(); Step(); isAlarmDue = true
    :: else -> hasFullLink = IsFull
    fi;
    if
    :: !hasFullLink -> Step(); Tail++; loans--; isDone = true
    :: else
    fi;
    Exit(portLock)
}

/* IncomingLink.TryTake */
active proctype Peer()
{
    atomic {
        do
        ::  Step();
            if
            :: Head != Tail && Head < SAMPLES -> Head++; WakePeer()
            :: break
            fi
        od
    }
}
#else
#define Begin(waiter) skip

/* SubscriberPort.TryTake */
inline TryFinish(waiter)
{
    Enter(portLock);
    if
    :: Head != Tail -> Step(); Head++; isDone = true
    :: else
    fi;
    Exit(portLock)
}

/* Fanout.Publish */
active proctype Peer()
{
    atomic {
        do
#ifdef WAKES_BEFORE_APPENDING
        :: Tail < SAMPLES -> WakePeer(); Step(); Tail++
#else
        :: Tail < SAMPLES -> Step(); Tail++; WakePeer()
#endif
        :: break
        od
    }
}
#endif

/* PublisherPort.Publish or SubscriberPort.TryReceive, once. The _pid of a thread follows those of the scheduler and the peer. */
#ifdef TASK
active proctype Thread()
#else
active [2] proctype Thread()
#endif
{
    SLEEP_LOCALS;
    byte waiter = _pid - 2, seenHead;
    bool isDone;
    atomic {
        Begin(waiter);
#ifdef TRYING
        if
        ::  waiter == 0 -> goto stopped
        ::  waiter == 0 ->
            TryFinish(waiter);
            if
            :: isDone -> Begin(waiter); TryFinish(waiter)
            :: else
            fi;
            goto stopped
        ::  else
        fi;
#endif
        do
        ::  TryFinish(waiter);
            if
            :: isDone -> break
            :: else -> isWaiting[waiter] = true; Sleep(waiter, waiter); isWaiting[waiter] = false
            fi
        od;
stopped:
        isDone = false
    }
}

#ifdef TASK
/* PublisherPort.PublishAsync or SubscriberPort.ReceiveAsync, once. */
active proctype Task()
{
    TASK_LOCALS;
    byte seenHead;
    bool isDone;
    atomic {
        Begin(1);
        do
        ::  TryFinish(1);
            if
            :: isDone -> break
            :: else -> isWaiting[1] = true; WaitAsync(1); isWaiting[1] = false
            fi
        od
    }
}

/* EventLoop.Run and LinkWakeUps.OnEvents */
active proctype EventLoop()
{
    TASK_LOCALS;
    atomic {
        do
        ::  Step();
            if
            :: isRung -> isRung = false; Execute()
            :: isAlarmDue -> isAlarmDue = false; Execute()
            fi
        od
    }
}
#endif

active proctype AtRest()
{
    atomic { timeout -> Check(noWakeUpIsLost, !CouldGoOn || (!isWaiting[0] && !isWaiting[1])) }
}
