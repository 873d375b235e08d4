namespace Kdbus.Broker.Tests;

public sealed class CancelTests : ServedTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Call_CancelDescriptorReadable_EndsWithECanceled(bool isReadableAtOnce)
    {
        using BusConnection callee = Broker.Connect();
        using RawClient caller = ConnectRaw();
        var cancel = EventFd.Create();
        if (isReadableAtOnce)
            cancel.Signal();

        caller.Submit(
            Command.Send, caller.PutCall(callee.Id, hasCancelDescriptor: true), SubmissionFlags.Attached, cancel.Descriptor);
        if (!isReadableAtOnce)
        {
            callee.Next().Dispose();
            Assert.False(caller.HasCompletion);
            cancel.Signal();
        }

        Assert.Equal(Errno.ECANCELED, (Errno)caller.NextCompletion().Errno);
        cancel.Descriptor.Close();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Call_EndsOtherwise_LetsGoOfItsCancelDescriptor(bool isAnswered)
    {
        var idle = Broker.Holdings;
        var cancel = EventFd.Create();
        using (BusConnection callee = Broker.Connect())
        using (RawClient caller = ConnectRaw())
        {
            ulong address = caller.PutCall(callee.Id, hasCancelDescriptor: true);
            caller.Submit(Command.Send, address, SubmissionFlags.Attached, cancel.Descriptor);
            using Message call = callee.Next();
            if (isAnswered)
            {
                call.Reply("done");
                Assert.Equal(Errno.None, (Errno)caller.NextCompletion().Errno);
            }
        }

        Broker.WaitForHoldings(idle);
        cancel.Descriptor.Close();
    }

    [Fact]
    public void Call_CancelDescriptorUnfit_IsRefused()
    {
        using RawClient caller = ConnectRaw();
        ulong call = caller.PutCall(caller.Id, hasCancelDescriptor: true);

        Assert.Equal(Errno.EBADF, caller.Run(Command.Send, call, SubmissionFlags.Attached));
        Assert.Equal(Errno.EINVAL, caller.Run(Command.Send, call, SubmissionFlags.Attached, caller.PoolFile));

        // In the broker's hands, the client's own socket would keep the connection alive after the client's death.
        Assert.Equal(Errno.EOPNOTSUPP, caller.Run(Command.Send, call, SubmissionFlags.Attached, caller.Socket.Descriptor));
        Assert.Equal(0u, caller.Header.OfferTail);
    }

    [Fact]
    public void Cancel_SubmittedTwice_EndsTheCallOnce()
    {
        using RawClient caller = ConnectRaw();
        uint tag = caller.Submit(Command.Send, caller.PutCall(caller.Id));
        var cancel = new Submission { Operation = Operation.Cancel, Tag = tag };
        caller.Submit(cancel);
        caller.Submit(cancel);

        Completion completion = caller.NextCompletion();
        Assert.Equal((cancel.Tag, Errno.ECANCELED), (completion.Tag, (Errno)completion.Errno));
        Assert.Equal(Errno.None, caller.Run(Command.NameAcquire, caller.PutName(Service)));
    }
}
