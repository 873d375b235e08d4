using Kdbus.Broker.Clients;
using Kdbus.Core.Accounting;
using Kdbus.Core.Conversion;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>The inbox of a socket peer. A message counts as read once the socket has taken it.</summary>
internal sealed class SocketInbox(Connection owner, DBusClient client, SocketWriter writer) : Inbox(owner), ISocketInbox
{
    // A peer that keeps up still gets small messages while others of its user do not.
    private const int MaxExemptQueueBytes = 64 * 1024;

    private bool _hasReportedFull;

    public ClientSocket Socket => client.Socket;

    public long QueuedBytes => writer.QueuedBytes;

    public override Refusal Deliver(Envelope message, ReplyWindow? call = null)
    {
        Refusal refusal = Measure(message, out Charge charge);
        if (refusal != Refusal.None)
            return refusal;
        OutgoingQueue queue = writer.Queue;
        Usage usage = queue.Quota.UsageOf(AccountFor(message));
        if ((refusal = queue.Quota.Check(usage, charge)) != Refusal.None)
        {
            if (!_hasReportedFull)
                Socket.LogQueueFull(Owner, queue.Bytes);
            _hasReportedFull = true;
            return refusal;
        }
        if (queue.Bytes + charge.Bytes > MaxExemptQueueBytes && !HasUserRoomFor(usage.Account, charge.Bytes))
            return Refusal.SocketQueuesFull;

        queue.UserQuota = Owner.Account.SocketQueues;
        queue.Add(message.DBus!, message.DBusStorage, charge.Descriptors > 0 ? message.Files : null, usage, charge);
        client.FlushLater();
        return Refusal.None;
    }

    public override bool TryWaitForRoom(Envelope message, WaitToken token, ulong deadline)
    {
        if (Measure(message, out Charge charge) != Refusal.None || HasRoomFor(AccountFor(message), charge))
            return false;
        client.Bus.Waits.Add(message.Sender!, Owner, token, deadline, AccountFor(message), charge);
        return true;
    }

    public override bool HasRoomFor(Account? account, in Charge charge) =>
        writer.Queue.Quota.Check(writer.Queue.Quota.UsageOf(account), charge) == Refusal.None;

    /// <summary>Measures the queue in bytes only. It merges and splits messages, so their number is not known.</summary>
    public override QueueUse MeasureQueue() => QueuedBytes > 0 ? writer.Queue.Quota.Measure() with { Messages = 0 } : default;

    public override void OnDisconnected() => client.CloseLater();

    /// <summary>Sends the error for a failed call. The wait token of a socket peer's call is its serial.</summary>
    public override void OnCallFailed(WaitToken call, CallFailure failure)
    {
        // Monitors of dbus-daemon see the error of a service that did not start even if its caller has left, and see it before
        // the signal that reported the failure. So that error is sent at once.
        if (failure.Error is DBusError error)
            client.Driver.Sender.SendError(Owner, (uint)call.Value, error);
        else if (Owner.IsConnected)
            client.Driver.SendErrorLater(Owner, (uint)call.Value, DBusErrors.Of(failure.Reason));
    }

    public void OnWritten()
    {
        _hasReportedFull &= writer.QueuedBytes > 0;
        client.Bus.Waits.WakeSatisfied(Owner);
    }

    private bool HasUserRoomFor(Account? sender, long bytes)
    {
        Quota quota = Owner.Account.SocketQueues;
        quota.Resize(Owner.Limits.SocketQueueBytesPerUser, Owner.Limits);
        return quota.Check(quota.UsageOf(sender), new Charge(bytes)) == Refusal.None;
    }

    private Refusal Measure(Envelope message, out Charge charge)
    {
        DBusMessage? form = message.FindDBusForm();
        charge = new Charge(form?.Length ?? 0, (int)(form?.UnixFds ?? 0), Allowance: AllowanceFor(message));
        if (form is null)
            return Refusal.NotDBus;
        if (form.UnixFds > 0 && !Owner.AcceptsDescriptors)
            return Refusal.DescriptorsNotAccepted;

        // Descriptors must fit in one write. Our header may be longer than the sender's, and peers hang up on too long a message.
        long maxDescriptors = Math.Min(Owner.Bus.DBusLimits.MaxMessageUnixFds, SocketIo.MaxDescriptors);
        if (form.UnixFds > maxDescriptors)
            return message.Refuse(Refusal.TooLargeForDBus, form.UnixFds, maxDescriptors);
        return form.Length > DBusParser.MaxMessageLength
            ? message.Refuse(Refusal.TooLargeForDBus, form.Length, DBusParser.MaxMessageLength)
            : Refusal.None;
    }
}
