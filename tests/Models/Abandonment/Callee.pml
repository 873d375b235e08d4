/* The callee's part in giving up: OwedReplies.cs, LaneSender.TryReply and SendAttempts.SubmitReply. */

/* OwedReplies.Add and Forget */
inline Note(position)
{
    isOwed = record[position] == CALL;
#ifndef RESTORE_REVIVES
    isClaimOut = isClaimOut && isOwed
#endif
}

/* OwedReplies.EndClaim and Restore */
inline Restore()
{
    isOwed = isOwed || isClaimOut; isClaimOut = false
}

/* LaneRing.SeeAbandons. An honest caller's tail has always passed its AbandonEnd. */
inline SeeAbandons()
{
    Step(); seenAbandonEnd = AbandonEnd;
    if
    ::  seenAbandonEnd > seenTail ->
        Step();
#ifdef ABANDON_SEEN_ONLY_IF_CLOSING
        seenTail = (LaneState == IS_CLOSING -> seenAbandonEnd : seenTail)
#else
        seenTail = (LaneState != CLOSED -> seenAbandonEnd : seenTail)
#endif
    ::  else
    fi
}

/* OwedReplies.Scan, with LaneRing.TryScanNextCall */
inline Scan()
{
    do
    ::  SeeAbandons();
        if
        :: scanEnd == seenTail -> TryRefresh(Tail, FinalTail, seenTail); isUndecided = false
        :: else
        fi;
        if
        :: scanEnd == seenTail -> break
        :: else -> Note(scanEnd); scanEnd++
        fi
    od
}

/* LaneRing.BeginWriting and OwedReplies.TryClaim */
inline BeginWritingAndTryClaim()
{
#ifndef WRITING_BEGINS_LATE
    Step(); IsWriting = true;
#endif
    Step();
    if
    :: AbandonEnd != seenAbandonEnd -> Scan()
    :: else
    fi;
    if
    :: !isOwed -> Scan()
    :: else
    fi;
    isClaimed = isOwed; isClaimOut = isOwed; isOwed = false;
#ifdef WRITING_BEGINS_LATE
    Step(); IsWriting = true
#endif
}

/* LaneSender.TryReply */
inline TryReply()
{
    Enter(lanesLock);
    if
    ::  LaneState == OPEN ->
        BeginWritingAndTryClaim();
        if
        ::  isClaimed ->
            replyRecord[ReplyTail] = reply;
            TryPublish(ReplyTail, FinalReplyTail);
            if
            :: isSent -> isClaimOut = false
            :: else -> Restore()
            fi
        ::  else
        fi;
        Step(); IsWriting = false; isClaimed = false
    ::  else
    fi;
    Exit(lanesLock)
}

/* SendAttempts.SubmitReply, with OwedReplies.TryClaimForBroker */
inline SubmitReply()
{
    Enter(lanesLock);
    BeginWritingAndTryClaim();
    if
    :: isClaimed -> Step(); Detours++
    :: else
    fi;
    Step(); IsWriting = false;
    Step(); submittedReply = reply; answersLaneCall = isClaimed; isClaimed = false;
    Exit(lanesLock)
}

/* Replier.Reply. Each attempt may find the ring full. */
inline Reply()
{
    do
    ::  if
        :: TryReply()
        :: skip
        fi;
        if
        :: isSent -> break
        :: else -> SubmitReply()
        fi;

        /* SendAttempts.IsFinal */
        outcome != 0;
        if
        :: outcome == REPEAT -> outcome = 0; Enter(lanesLock); Restore(); Exit(lanesLock)
        :: else -> isSent = outcome == SENT; outcome = 0; isClaimOut = false; break
        fi
    od;
    sent = sent | (isSent -> reply : 0); isSent = false
}

active proctype Replier()
{
    byte tail, reply = FIRST;
    bool isSent, isClaimed, isUndecided;
    atomic {
        do
        ::  Reply();
            if
            :: reply == FIRST -> hasRetry -> reply = SECOND
            :: else -> break
            fi
        od
    }
}

/* LaneRing.FindFront and Inbox.CopyFront, whenever there is something to read. */
active proctype Reader()
{
    byte tail;
    bool isUndecided;
    atomic {
        do
        ::  Step();
            !lanesLock && (head != seenTail || head != (LaneState == OPEN -> Tail : (LaneState == CLOSED -> FinalTail : head)));
            lanesLock = true;
            if
            :: head == seenTail -> TryRefresh(Tail, FinalTail, seenTail); isUndecided = false
            :: else
            fi;
            if
            ::  head != seenTail ->
                if
                :: scanEnd == head -> Note(head); scanEnd++
                :: else
                fi;
                if
                :: record[head] == CALL -> hasRetry = true
                :: else
                fi;
                head++
            ::  else
            fi;
            Exit(lanesLock)
        od
    }
}
