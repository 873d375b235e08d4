using Kdbus.Connection;
using Kdbus.Messages;

namespace Kdbus.Tmds;

/// <summary>
/// Turns what arrives into the bytes that a bus would write to a socket. The bus does not check what a native peer sends, so each
/// message is checked here, and gets a new header that agrees with its envelope.
/// </summary>
internal sealed class InboundConverter(UnreadBytes output)
{
    private static readonly Range BodyLengthAt = 4..8;

    private readonly DBusMessage _rewritten = new();

    /// <summary>Takes over what has arrived. The output must be empty.</summary>
    public void Take(in MessageOrFailure received)
    {
        try
        {
            Convert(received);
        }
        finally
        {
            if (!output.HasMessage)
                received.Message.Dispose();
        }
    }

    private void Convert(in MessageOrFailure received)
    {
        Message message = received.Message;
        if (received.Failure is BusException failure)
            FailCall(received.FailedCookie, ErrorReply.Of(failure));
        else if (message.Notification is ReplyDead or ReplyTimedOut)
            FailCall(message.ReplyCookie, ErrorReply.NoReply);
        else if (message.PayloadType != PayloadType.Notification && Pass(message) is ErrorReply error)
            Reject(message, error);
    }

    /// <summary>Passes a message to Tmds. Returns null on success, and otherwise the error for it.</summary>
    private ErrorReply? Pass(in Message message)
    {
        if (message.PayloadType != PayloadType.DBus)
            return ErrorReply.Invalid("its payload is of another type");
        if (DBusEnvelope.IsTooLong(message))
            return ErrorReply.TooLong(message.PayloadLength);
        try
        {
            return Pass(message.Payload, message);
        }
        catch (BusException unreadable)
        {
            return ErrorReply.Of(unreadable);
        }
    }

    private ErrorReply? Pass(ReadOnlySpan<byte> bytes, in Message message)
    {
        if (DBusEnvelope.Parse(message, bytes, out DBusFields parsed, out int bodyStart) is string fault)
            return ErrorReply.Invalid(fault);

        // If nobody waits for an answer, the error comes from Tmds instead, when the program reads the descriptor.
        if (parsed.UnixFds > 0 && (message.IsCall || message.ReplyCookie != 0))
            return ErrorReply.NoDescriptors;

        DBusFields fields = DBusEnvelope.Correct(parsed, message.Lease, stackalloc byte[DBusEnvelope.RoomForNames]);
        fields.UnixFds = 0;
        return Write(fields, message, bodyStart);
    }

    private ErrorReply? Write(in DBusFields fields, in Message message, int bodyStart)
    {
        ReadOnlySpan<byte> original = message.Payload;
        _rewritten.Set(fields, default);
        ReadOnlySpan<byte> header = _rewritten.Header.Span;
        if (header.Length + (original.Length - bodyStart) is > DBusParser.MaxMessageLength and int length)
            return ErrorReply.TooLong((ulong)length);

        // The new header was written with an empty body. Take the body length from the sender's header, where it has been checked
        // and is in the right byte order.
        output.Append(header[..BodyLengthAt.Start]);
        output.Append(original[BodyLengthAt]);
        output.Append(header[BodyLengthAt.End..]);
        output.AppendRest(message, bodyStart);
        return null;
    }

    /// <summary>Rejects a message. For a call or a reply the caller gets the error, and anything else is dropped.</summary>
    private void Reject(in Message message, ErrorReply error)
    {
        if (message.IsCall)
            message.Reply(error.Encode(message.Cookie), new SendOptions { PayloadType = PayloadType.DBus });
        else if (message.ReplyCookie != 0)
            FailCall(message.ReplyCookie, error with { Text = $"The reply of {message.Sender} was refused. {error.Text}" });
    }

    private void FailCall(ulong cookie, ErrorReply error) => output.Append(error.Encode(cookie));
}
