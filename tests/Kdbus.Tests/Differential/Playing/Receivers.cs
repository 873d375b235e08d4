namespace Kdbus.Tests.Differential;

internal enum Waiting
{
    Receive,
    ReceiveAsync,
    TryReceive,
    ReceiveAll,
    ReceiveAllAsync,
    WaitForMessage,
    WaitForMessageAsync,
}

/// <summary>The ways to wait for a message.</summary>
internal static class Receivers
{
    /// <summary>The two loops dispose the message after <paramref name="accept"/>; otherwise that owns it.</summary>
    public static void TakeOne(BusConnection bus, Waiting method, Action<Message> accept, CancellationToken token)
    {
        switch (method)
        {
            case Waiting.Receive:
                accept(bus.Receive(token));
                break;
            case Waiting.ReceiveAsync:
                accept(bus.ReceiveAsync(token).Wait());
                break;
            case Waiting.TryReceive:
                accept(Found(bus.TryReceive(out Message timely, TimeSpan.FromHours(1), token), timely));
                break;
            case Waiting.ReceiveAll:
                AcceptFirst(bus.ReceiveAll(token), accept);
                break;
            case Waiting.ReceiveAllAsync:
                AcceptFirst(bus.ReceiveAllAsync(token).ToBlockingEnumerable(CancellationToken.None), accept);
                break;
            default:
                if (method == Waiting.WaitForMessage)
                    bus.WaitForMessage(token);
                else
                    bus.WaitForMessageAsync(token).Wait();
                accept(Found(bus.TryReceive(out Message announced, TimeSpan.Zero, CancellationToken.None), announced));
                break;
        }
    }

    public static void TakeOneUnlessCancelled(BusConnection bus, Waiting method, Action<Message> accept, CancellationToken token)
    {
        try
        {
            TakeOne(bus, method, accept, token);
        }
        catch (OperationCanceledException)
        {
            // The sending side has ended, and notes why.
        }
    }

    private static void AcceptFirst(IEnumerable<Message> messages, Action<Message> accept)
    {
        using IEnumerator<Message> loop = messages.GetEnumerator();
        accept(Found(loop.MoveNext(), loop.Current));
    }

    private static Message Found(bool isFound, Message message) => isFound ? message : throw new NoMessageException();
}

/// <summary>A wait ended with no message. That is an outcome: a false positive of a match can cause it.</summary>
internal sealed class NoMessageException : Exception;
