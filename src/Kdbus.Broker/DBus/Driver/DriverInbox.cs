using Kdbus.Broker.DBus.Activation;
using Kdbus.Broker.DBus.Methods;
using Kdbus.Core.Conversion;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Driver;

/// <summary>Takes what is sent to the driver. It has no queue, and makes no calls.</summary>
internal sealed class DriverInbox(Connection owner, DriverState driver, DriverQueue queue) : Inbox(owner)
{
    // A socket's call is run before its next is read. Calls of other transports are copied and queued until the end of the
    // round, and one memfd can supply the body of them all, so their size needs a bound.
    private const int MaxWaitingBodyBytes = 64 * 1024;

    public override Refusal Deliver(Envelope message, ReplyWindow? call = null)
    {
        if (message.FindDBusForm() is not DBusMessage form)
            return Refusal.NotDBus;
        if (form.IsReply)
            return Refusal.None;
        if (form.Body.Length > MaxWaitingBodyBytes && !message.Sender!.Semantics.SendsOneAtATime)
            return message.Refuse(Refusal.TooLargeForDBus, form.Body.Length, MaxWaitingBodyBytes);

        bool wantsReply = message.Sender!.Semantics.AcceptsUnrequestedReplies || message.Header.IsCall;
        var request = new DriverCall(driver, message.Sender!, form, wantsReply);

        // At once, since monitors of dbus-daemon see the errors that a signal causes before the signal.
        if (form.Type == DBusMessageType.Signal)
            OnSignal(request);
        else
            queue.Add(request);
        return Refusal.None;
    }

    /// <summary>Handles the one signal that the driver listens to, by which systemd reports that a unit has failed.</summary>
    private void OnSignal(DriverCall signal)
    {
        if (signal is { Interface: $"{Activations.Systemd}.Activator", Member: "ActivationFailure", Signature: "sss" })
            driver.Activations.OnUnitFailed(signal.Caller, signal.ReadString(), signal.ReadBytes(), signal.ReadString());
    }
}
