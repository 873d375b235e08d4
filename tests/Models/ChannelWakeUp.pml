/*
 * Sleeping on a channel whose submission ring has one slot. Each of two waiters is a thread or a task, in all four mixes:
 *
 *   COMMAND    runs a command whose completion brings a descriptor, so that whoever pumps it reads the socket.
 *   LANE_CALL  waits for a reply that the broker comes to hold. A test of this condition starts the request for the reply, and
 *              widens its reasons if the ring is full.
 *
 * Checked: the broker may stop after any round, and no waiter is then left asleep that has its completion or could submit.
 */

#include "Shared/Basics.pml"

/* Each is a condition, a tag, and the number of the thread that waits. */
#define COMMAND 0
#define LANE_CALL 1

/* WakeReasons, and ChannelLayout.WakeReasonOf */
#define SPACE 2
#define ReasonOf(tag) (4 << (tag))
#define ANY_COMPLETION 12
#define ALL_REASONS 15

/* The call's lane stays silent. */
#define PeerTail 0
#define ArmForTasks(condition) skip
#define ArmCalls() skip

mtype = { DOORBELL, ATTACHMENT };

/* The channel. HeldReplies is in the lane's slot. */
byte SubmissionTail, SubmissionHead, CompletionTail, SocketSleepers, HeldReplies;
byte submission, completions[2];

/* The socket */
chan toClient = [4] of { mtype };

/* The client */
bool submissionsLock, completionsLock, socketLock;
byte completionHead, attachments;
bool isUnsent[2], isDone[2];            /* PendingOperation._isUnsent and _stage, by tag */
bool isTaking;                          /* HeldReplies._taking */
bool isWatchingDoorbells, isAlarmDue;

bool hasEnded[2];
hidden byte noWakeUpIsLost, attachmentComesFirst;

#define CLIENT_LOCALS byte seenTail; bool isRung

/* ChannelSocket.Drain. One read takes the doorbells up to an attachment, and that too. */
inline Drain()
{
    Enter(socketLock);
    do
    ::  do
        :: toClient ? [DOORBELL] -> toClient ? _; isRung = true
        :: else -> break
        od;
        if
        :: toClient ? [ATTACHMENT] -> toClient ? _; attachments++; Step()
        :: else -> break
        fi
    od;
    Exit(socketLock)
}

/* CompletionQueue.TakeAttachment */
inline TakeAttachment()
{
    Drain();
#ifndef STOLEN_DOORBELL_IS_KEPT
    if
    :: isRung -> Step(); isAlarmDue = true      /* AsyncWaiters.ExecuteSoon */
    :: else
    fi;
#endif
    isRung = false;
    Enter(socketLock);
    Check(attachmentComesFirst, attachments == 1);
    attachments--;
    Exit(socketLock)
}

/* CompletionQueue.Pump and DispatchAll */
inline Pump()
{
    Step(); seenTail = CompletionTail;
    Step();
    if
    ::  seenTail != completionHead ->
        seenTail = 0;
        Enter(completionsLock);
        do
        ::  completionHead == CompletionTail -> break
        ::  else ->
            if
            :: completions[completionHead] == COMMAND -> TakeAttachment()
            :: else
            fi;
            Step(); isDone[completions[completionHead]] = true;     /* PendingOperation.Complete */
            Step(); completionHead++;
            Step()
        od;
        Exit(completionsLock)
    ::  else -> seenTail = 0
    fi
}

/*
 * PendingOperation.IsMet, with SubmissionQueue.TrySubmit. One thread at a time tests an operation here, so _isUnsent needs no
 * step. The pump in SubmissionQueue.Begin is left out, since another follows.
 */
inline IsOperationMet(tag, result)
{
    if
    ::  isUnsent[tag] ->
        Enter(submissionsLock);
        if
        :: SubmissionHead == SubmissionTail -> submission = tag; Step(); SubmissionTail++; isUnsent[tag] = false
        :: else
        fi;
        Exit(submissionsLock)
    ::  else
    fi;
    Pump();
    Step(); result = isDone[tag]
}

/* For LANE_CALL this is HeldReplies.TryTakeAll, which LaneCall.IsMet calls. */
inline IsMet(condition, result)
{
    if
    ::  condition == LANE_CALL && !isTaking ->
        Step();
        isTaking = HeldReplies != 0;
        isUnsent[LANE_CALL] = isTaking      /* PendingOperation.Start */
    ::  else
    fi;
    if
    :: condition == COMMAND || isTaking -> IsOperationMet(condition, result)
    :: else -> result = false
    fi
}

/* PendingOperation.Reasons and LaneCall.Reasons */
#define ReadReasons(condition, result) \
    result = (!isUnsent[condition] -> ReasonOf(condition) : (condition == COMMAND -> SPACE | ANY_COMPLETION : ALL_REASONS))

/* LaneCall.ArmForThread */
#define Arm(condition) hasLane = condition == LANE_CALL

/* Channel.RequestDoorbell */
inline RequestDoorbell(bits)
{
    if
    :: !isWatchingDoorbells -> Step(); isWatchingDoorbells = true
    :: else
    fi;
    Step(); SocketSleepers = SocketSleepers | bits
}

#include "Shared/BlockingWaiters.pml"
#include "Shared/AsyncWaiters.pml"

/* Channel.WaitAsync. The _pid of a waiter follows the scheduler's. */
active [2] proctype Waiter()
{
    CLIENT_LOCALS;
    SLEEP_LOCALS;
    TASK_LOCALS;
    byte me = _pid - 1;
    atomic {
        isUnsent[me] = me == COMMAND;       /* PendingOperation.Start */
        if
        :: true -> Sleep(me, me)
        :: true -> WaitAsync(me)
        fi;
        hasEnded[me] = true
    }
}

/* EventLoop.Run of the library */
active proctype ClientLoop()
{
    CLIENT_LOCALS;
    TASK_LOCALS;
    atomic {
        do
        ::  Step();
            if
            :: isWatchingDoorbells && len(toClient) > 0 -> Drain()      /* Channel.OnEvents */
            :: isAlarmDue -> isAlarmDue = false; isRung = true          /* Channel.OnAlarm */
            fi;
            if
            :: isRung -> isRung = false; Execute()
            :: else
            fi
        od
    }
}

/* Channel.TryClear of the broker. Its compare-and-swap may fail. */
inline TryClear(sleepers)
{
    Step(); wasAsleep = (sleepers & news) != 0;
    if
    ::  wasAsleep ->
        Step(); seen = sleepers;
#ifdef CLEAR_WITHOUT_COMPARING
        Step(); sleepers = seen & ~news;
#else
        Step(); sleepers = (sleepers == seen -> seen & ~news : sleepers);
#endif
        seen = 0
    ::  else
    fi
}

/* NativeClient.TryWakeClient and Channel.WakeSleepers */
inline TryWakeClient()
{
    if
    ::  news != 0 ->
        TryClear(FutexSleepers);
        if
        :: wasAsleep -> Step(); WakeSequence++; FutexWake(news)
        :: else
        fi;
        TryClear(SocketSleepers);
        news = 0;
        if
        :: wasAsleep -> wasAsleep = false; Step(); assert(nfull(toClient)); toClient ! DOORBELL
        :: else
        fi
    ::  else
    fi
}

/* NativeClient.RunSubmissions, for a ring that has one. */
inline RunSubmission()
{
    if
    :: submission == COMMAND -> Step(); toClient ! ATTACHMENT       /* DescriptorOutbox.TrySend */
    :: else -> Step(); HeldReplies = 0                              /* ClientLanes.Run */
    fi;

    /* Channel.Publish */
    completions[CompletionTail] = submission;
    Step(); CompletionTail++;
    news = news | ReasonOf(submission);

    /* Channel.PublishSubmissionHead */
    Step(); SubmissionHead++;
    news = news | SPACE
}

/* EventLoop.Run of the broker. BrokerWakeUp.pml shows that it hears of each submission. */
active proctype Broker()
{
    byte news, seen;
    bool wasAsleep, hasHeldReply;
    atomic {
        do
        ::  Step();
            if
            ::  !hasHeldReply ->
                /* The callee replies: ClientLanes.TryHoldReply and NotifyClient. */
                hasHeldReply = true; HeldReplies = 1; news = ALL_REASONS
            ::  SubmissionTail != SubmissionHead -> RunSubmission()
            fi;

            /* The round may have more work before NativeClient.Flush. */
            if
            :: !hasHeldReply || SubmissionTail != SubmissionHead
            :: true -> TryWakeClient(); if :: skip :: break fi
            fi
        od
    }
}

#define IsPublished(tag) ((CompletionTail > 0 && completions[0] == tag) || (CompletionTail > 1 && completions[1] == tag))
#define HasRequest(tag) (isUnsent[tag] || (tag == LANE_CALL && HeldReplies != 0 && !isTaking))
#define IsLeftAsleep(tag) (!hasEnded[tag] && (IsPublished(tag) || (HasRequest(tag) && SubmissionHead == SubmissionTail)))

active proctype AtRest()
{
    atomic { timeout -> Check(noWakeUpIsLost, !IsLeftAsleep(COMMAND) && !IsLeftAsleep(LANE_CALL)) }
}
