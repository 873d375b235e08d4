using Kdbus;
using Kdbus.TestPeer;

// A bus client in a process of its own. It takes one order a line, and answers each with a line: a result or an errno.
using var roles = new Roles();
while (Console.ReadLine() is string order)
{
    try
    {
        Console.WriteLine(roles.Play(order.Split(' ')));
    }
    catch (BusException error)
    {
        Console.WriteLine(error.Errno);
    }
}
