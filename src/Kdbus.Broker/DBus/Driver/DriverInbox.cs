using Kdbus.Core.Conversion;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>Takes what is sent to the driver. It has no queue, and makes no calls.</summary>
internal sealed class DriverInbox(BusDriver driver) : Inbox(driver.Bus.Driver!)
{
    // A socket's call is run before its next is read. Others pile up until the end of the round, all from one memfd if they like.
    private const int LongestWaitingBody = 64 * 1024;

    public override Refusal Deliver(Envelope message, ReplyWindow? call = null)
    {
        if (message.FindDBusForm() is not DBusMessage form)
            return Refusal.NotDBus;
        if (form.IsReply)
            return Refusal.None;
        if (form.Body.Length > LongestWaitingBody && !message.Sender!.Semantics.SendsOneAtATime)
            return Refusal.TooLargeForDBus;

        bool wantsReply = message.Sender!.Semantics.AcceptsUnrequestedReplies || message.Header.IsCall;
        var request = new DriverCall(driver, message.Sender!, form, wantsReply);

        // At once, since monitors of dbus-daemon see the errors that a signal causes before the signal.
        if (form.Type == DBusMessageType.Signal)
            driver.Activations.OnSignal(request);
        else
            driver.Later(request.Run);
        return Refusal.None;
    }
}
