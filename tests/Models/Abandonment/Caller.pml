/* The caller's part in giving up: LaneCall.cs and Abandonment.cs. All of it runs under the caller's lock of its lanes. */

/* Abandonment.TellBroker. With ABANDON it is CloseLane. */
inline TellBroker(operation)
{
#ifndef REFUSED_COOKIE_IS_REUSED
    isCookieRefused = true;
#endif
    Step(); request = operation
}

/* Abandonment.Begin, with LaneRing.TryPublishAbandon. Room for the record is reserved. */
inline BeginAbandonment()
{
    Step();
    if
    :: LaneState == OPEN -> record[Tail] = ABANDON; TryPublish(Tail, FinalTail)
    :: else
    fi;
    if
    :: isSent -> Step(); AbandonEnd = Tail; waitsForCallee = true; isSent = false
    :: else -> TellBroker(ABANDON)
    fi;
    isAbandoning = true
}

/* Abandonment.IsSettled */
inline IsSettled()
{
    if
    ::  waitsForCallee ->
#ifndef WRITER_IS_IGNORED
        Step(); waitsForCallee = IsWriting;
#else
        waitsForCallee = false;
#endif
#ifndef DETOURS_ARE_IGNORED
        if
        :: !waitsForCallee -> Step(); if :: Detours != 0 -> TellBroker(REFUSE) :: else fi
        :: else
        fi
#endif
    ::  else
    fi;
    Step(); isSettled = !waitsForCallee && request == 0
}

/* Lane.DispatchReplies. The call takes the first, and the others are dropped. */
inline DispatchReplies()
{
    TryRefresh(ReplyTail, FinalReplyTail, seenReplyTail);
    if
    :: replyHead != seenReplyTail -> Receive(replyRecord[replyHead]); replyHead = seenReplyTail; result = ANSWERED
    :: else
    fi
}

/* LaneCall.FindOutcome */
inline FindOutcome()
{
    if
    :: isAbandoning -> IsSettled()
    :: else
    fi;
    DispatchReplies();
#ifdef UNDECIDED_REPLY_IS_MISSED
    isUndecided = false;
#endif
    if
    ::  result == 0 ->
        /* HeldReplies.TryTakeAll */
        Step();
        if
        :: heldReplies != 0 -> Receive(heldReplies); heldReplies = 0; result = ANSWERED
        :: else -> result = (isSettled && !isUndecided -> CANCELED : 0)
        fi
    ::  else
    fi;
    isSettled = false; isUndecided = false
}

/* BusConnection.Call, with LaneSender.TryCall */
inline Retry()
{
    hasRetried = true;
    if
    ::  !isCookieRefused ->
        Step();
        if
        :: LaneState == OPEN -> record[Tail] = CALL; TryPublish(Tail, FinalTail)
        :: else
        fi
    ::  skip
    fi;
    if
    ::  isSent ->
        isRetryOnLane = true;

        /* The last look is one that begins when nothing else can move. */
        if
        :: FindOutcome()
        :: skip
        fi;
        if
        :: result == 0 -> timeout -> FindOutcome()
        :: else
        fi;
        isRetryAnswered = result == ANSWERED; isRetryOnLane = false
    ::  else -> Step(); request = CALL
    fi
}

/* LaneCall.FinishAsync and GiveUpAsync */
active proctype Caller()
{
    byte tail, replyHead, seenReplyTail;
    bool isSent, isUndecided, isAbandoning, waitsForCallee, isSettled, isCookieRefused, isInBackground, isQuiet;
    mtype result;
    atomic {
        BeginAbandonment();
        do
        ::  isQuiet = request == 0 && LaneState == CLOSED && !waitsForCallee;
            FindOutcome();
            Check(givingUpEnds, result != 0 || !isQuiet);
            isQuiet = false;
            if
            ::  result != 0 -> break
            ::  result == 0
            ::  result == 0 && waitsForCallee ->
                /* Abandonment.StopWaitingForCallee. EndInBackgroundAsync goes on looking, and counts a reply as dropped. */
                waitsForCallee = false; isInBackground = true; TellBroker(ABANDON)
            fi
        od;
        isAbandoning = false; waitsForCallee = false;
#ifdef RETRY
        if
        :: result == CANCELED && !isInBackground -> result = 0; Retry()
        :: else
        fi
#endif
    }
}
